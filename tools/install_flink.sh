#!/usr/bin/env bash
# Installs Flink into FOLDER/libraries, and Beam's runner for it as FOLDER/runner.jar (300 MB).
# Usage: tools/install_flink.sh FOLDER [PYTHON]
set -euo pipefail
FLINK=1.20.3
BEAM_RUNNER=2.77.0
python=${2:-python3}
mkdir -p "$1"
rm -rf "$1/lib" "$1/runner.jar"

if [ ! -d "$1/libraries/apache_flink_libraries-$FLINK.dist-info" ]; then
    rm -rf "$1/libraries"
    "$python" -m venv "$1/pip" # the system's Python may have none
    "$1/pip/bin/python" -m pip install --quiet --disable-pip-version-check --no-deps \
        --target "$1/libraries" "apache-flink-libraries==$FLINK"
    rm -rf "$1/pip"
fi &
libraries=$!

# Every job uploads these jars, so what only a job server or a cluster needs is left out.
without() { echo "<exclusion><groupId>org.apache.$1</groupId><artifactId>$2</artifactId></exclusion>"; }
cat > "$1/pom.xml" <<POM
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>inkbeam</groupId><artifactId>runner</artifactId><version>0</version>
  <dependencies>
    <dependency>
      <groupId>org.apache.beam</groupId><artifactId>beam-runners-flink-${FLINK%.*}</artifactId>
      <version>$BEAM_RUNNER</version>
      <exclusions>
        $(without beam beam-sdks-java-extensions-google-cloud-platform-core)
        $(without beam beam-sdks-java-expansion-service)
        $(without flink flink-rpc-akka-loader)
        $(without flink flink-shaded-zookeeper-3)
      </exclusions>
    </dependency>
    <dependency>
      <groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>2.0.16</version>
    </dependency>
  </dependencies>
</project>
POM
MAVEN_OPTS="-XX:+UseSerialGC -XX:TieredStopAtLevel=1 ${MAVEN_OPTS:-}" \
    mvn --batch-mode --quiet --file "$1/pom.xml" \
    org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies \
    -DincludeScope=runtime -DoutputDirectory=lib
wait $libraries

# A jar of a manifest alone. A line that begins with a space continues the one before.
"$python" - "$1" <<'PYTHON'
import sys, zipfile
from pathlib import Path

home = Path(sys.argv[1])
jars = "".join(f"  lib/{jar.name}\n" for jar in sorted(home.glob("lib/*.jar")))
with zipfile.ZipFile(home / "runner.jar", "w") as jar:
    jar.writestr("META-INF/MANIFEST.MF", f"Manifest-Version: 1.0\nClass-Path: \n{jars}")
PYTHON
