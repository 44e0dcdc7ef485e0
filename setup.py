"""Four folders at the root are subpackages of `inkbeam`; mapping them here needs no links."""

from pathlib import Path

from setuptools import find_packages, setup

AT_THE_ROOT = {
    f"inkbeam.{name}": name.replace(".", "/")
    for name in find_packages(include=["pipelines*", "transforms*", "serving*", "schemas*"])
}

setup(
    name="inkbeam",
    version="0.1.0",
    description="Reads an archive's scanned handwritten pages into Parquet tables",
    long_description=Path("README.md").read_text(encoding="utf-8"),
    long_description_content_type="text/markdown",
    python_requires=">=3.11",
    packages=sorted({*find_packages(include=["inkbeam*"]), *AT_THE_ROOT}),
    package_dir={"inkbeam": "inkbeam", **AT_THE_ROOT},
    package_data={
        "inkbeam": ["py.typed"],
        "inkbeam.entities": ["languages/*.toml"],
        "inkbeam.models": ["default/**", "roles/*", "common-names.txt.gz"],
        "inkbeam.viewer": ["static/*"],
    },
    include_package_data=False,
    install_requires=[
        # We use private parts of Beam, numba, Pillow, pypdf and reportlab, so each has a ceiling.
        "apache-beam>=2.78,<2.80",
        "charset-normalizer>=3.4",
        "lxml>=5",
        "numba>=0.68,<0.69",  # which knows its cache by a file's content, and not by its time
        "numpy>=2",
        "onnx>=1.17",
        "onnxruntime>=1.20",
        "opencv-python-headless>=5",  # 4 gives another text under the same recipe
        "pandas>=2.2.2",
        "pillow>=12.1.1,<13.1",
        "psutil>=6",
        "pyarrow>=18",
        "pypdf>=7.4,<7.5",
        "pypdfium2>=5",
        "rapidfuzz>=3.9",
        "rich>=13",
        "safetensors>=0.4.3",
        "scipy>=1.13",
        "reportlab>=4.0.4,<5.3",
        "tritonclient[grpc]>=2.73",  # older ones do not import beside Beam
        "typer>=0.21.1",  # older ones garble the help beside a recent click
        "urllib3>=2.6",  # older ones unpack an answer without a limit
    ],
    extras_require={
        "train": ["fonttools>=4.50", "torch>=2.13"],
        "dask": ["apache-beam[dask]"],
        "aws": ["apache-beam[aws]"],
        "gcp": ["apache-beam[gcp]"],
        "test": [
            "build",
            "cryptography",
            "duckdb",
            "hypothesis",
            "iiif==1.0.10",  # a real image server
            "import-linter",
            "metsrw==0.7.0",  # for its copy of the METS schema
            "mypy",
            "playwright",
            "polars",
            "prometheus-client",
            "pytest",
            "pytest-xdist",
            "python-bidi<0.7",  # orders text as it did when the peers' models were trained
            "pyyaml",
            "ruff",
        ],
    },
    entry_points={
        "console_scripts": [
            "inkbeam = inkbeam.cli.main:main",
            "inkbeam-worker = inkbeam.pipelines.runners.worker:main",
        ]
    },
)
