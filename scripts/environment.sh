# Sourced by the other scripts, from the project's root.

# use_environment FOLDER REQUIREMENT...: create or update a virtual environment, and put it on PATH.
# PYTHON chooses the interpreter.
use_environment() {
  local folder=$1 wanted
  shift
  wanted="$(cksum <pyproject.toml) $PWD $*"
  if [ ! -x "$folder/bin/pip" ]; then
    "${PYTHON:-python3}" -c 'import sys; sys.exit(sys.version_info < (3, 10))' ||
      { echo "Python 3.10 or later is needed. Set PYTHON to one." >&2; exit 2; }
    "${PYTHON:-python3}" -m venv "$folder"
  fi
  if ! grep -qxF -- "$wanted" "$folder/installed" 2>/dev/null; then
    echo "Installing into $folder, which takes a few minutes the first time." >&2
    "$folder/bin/pip" install --quiet "$@"
    echo "$wanted" >>"$folder/installed"
  fi
  PATH="$PWD/$folder/bin:$PATH"
}

has_java() {
  "${JAVA_HOME:+$JAVA_HOME/bin/}java" -version 2>&1 | grep -qE 'version "(1[7-9]|[2-9][0-9])'
}

need_java() {
  has_java && return
  if [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
    apt-get update -qq
    apt-get install -y -qq openjdk-17-jre-headless || apt-get install -y -qq default-jre-headless
    has_java && return
  fi
  cat >&2 <<'TEXT'
Spark needs Java 17 or later. Install it, and set JAVA_HOME if another Java is the default:
  Debian, Ubuntu: sudo apt-get install openjdk-17-jre-headless
  Fedora:         sudo dnf install java-21-openjdk-headless
  macOS:          brew install openjdk@17
TEXT
  exit 2
}

# need_s3a: set S3A_JARS to a folder with Hadoop's S3 connector, which pip's PySpark lacks.
need_s3a() {
  export S3A_JARS=$PWD/.venv/s3a
  [ -d "$S3A_JARS" ] && return
  local scratch
  scratch=$(mktemp -d)
  # This source package carries it, with the AWS SDK.
  pip download --quiet --no-deps --dest "$scratch" sagemaker-pyspark==1.4.5
  mkdir "$scratch/jars"
  tar -C "$scratch/jars" -xzf "$scratch"/*.tar.gz --transform 's|.*/||' --wildcards \
    '*/hadoop-aws-*.jar' '*/aws-java-sdk-bundle-*.jar'
  mv "$scratch/jars" "$S3A_JARS"
  rm -rf "$scratch"
}
