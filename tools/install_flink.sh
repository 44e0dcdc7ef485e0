#!/usr/bin/env bash
# Installs Flink and Beam's job server into FOLDER, for the tests and the benchmark (400 MB).
# Usage: tools/install_flink.sh FOLDER [PYTHON]
set -euo pipefail
FLINK=1.20.3
BEAM_RUNNER=2.77.0

mkdir -p "$1"
python=${2:-python3}
"$python" -m pip install --quiet --disable-pip-version-check --no-deps --upgrade \
    --target "$1/libraries" "apache-flink-libraries==$FLINK" &
libraries=$!

cd "$1"
cat > pom.xml <<POM
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>inkbeam</groupId><artifactId>job-server</artifactId><version>0</version>
  <dependencies>
    <dependency>
      <groupId>org.apache.beam</groupId><artifactId>beam-runners-flink-${FLINK%.*}</artifactId>
      <version>$BEAM_RUNNER</version>
    </dependency>
    <dependency>
      <groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>2.0.16</version>
    </dependency>
  </dependencies>
</project>
POM
rm -rf lib job-server.jar
MAVEN_OPTS="-XX:+UseSerialGC -XX:TieredStopAtLevel=1 ${MAVEN_OPTS:-}" mvn --batch-mode --quiet \
    org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies \
    -DincludeScope=runtime -DoutputDirectory=lib
wait $libraries

# A jar of a manifest alone. A line that begins with a space continues the one before.
"$python" - <<'PYTHON'
import zipfile
from pathlib import Path

jars = "".join(f"  {jar}\n" for jar in sorted(Path("lib").glob("*.jar")))
main = "org.apache.beam.runners.flink.FlinkJobServerDriver"
with zipfile.ZipFile("job-server.jar", "w") as jar:
    jar.writestr(
        "META-INF/MANIFEST.MF", f"Manifest-Version: 1.0\nMain-Class: {main}\nClass-Path: \n{jars}"
    )
PYTHON
