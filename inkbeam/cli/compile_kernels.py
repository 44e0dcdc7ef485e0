"""`inkbeam compile`."""

from inkbeam.cli import options


def command(verbose: options.Verbose = False) -> None:
    """Compile now what a first run would compile in every worker."""
    from inkbeam.pipelines.launcher.compiling import compile_kernels

    compile_kernels()
    print("The kernels are compiled.")
