# Sourced by ./reproduce and ./check: builds .venv when it is out of date, and activates it.
for candidate in "${PYTHON:-python3}" python3.14 python3.13 python3.12 python3.11 python; do
    if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
        "$candidate" scripts/make_venv.py
        export VIRTUAL_ENV="$PWD/.venv" PATH="$PWD/.venv/bin:$PATH"
        return
    fi
done
echo "longee needs Python 3.11 or later. Put it on PATH, or name it in PYTHON." >&2
exit 1
