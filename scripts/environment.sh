# Sourced by the other scripts: makes .venv when needed, and puts it on PATH.
# Set `extras` to "dev" for the test tools, and PYTHON to choose the interpreter.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv="$root/.venv"
stamp="$venv/installed-${extras:-base}"

if ! cmp -s "$root/pyproject.toml" "$stamp" && ! cmp -s "$root/pyproject.toml" "$venv/installed-dev"; then
    echo "Installing cfjax into $venv ..." >&2
    [ -x "$venv/bin/pip" ] || "${PYTHON:-python3}" -m venv "$venv"
    "$venv/bin/python" -m pip install --quiet --no-compile --editable "$root${extras:+[$extras]}" >&2
    cp "$root/pyproject.toml" "$stamp"
fi
export PATH="$venv/bin:$PATH"
# Nothing was compiled at install. Unless Python may keep its bytecode, every start takes seconds more.
unset PYTHONDONTWRITEBYTECODE
