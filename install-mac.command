#!/bin/sh
# Double-click this on a Mac. It installs cardiorec for this account, and leaves a shortcut on the desktop.
# docs/start.md describes it.

fail() {
    printf '\ncardiorec was not installed. %s\n' "$1" >&2
    exit 1
}

cd "$(dirname "$0")" || exit 1
[ -f pyproject.toml ] || fail "Keep this file in the cardiorec folder, and open it there."

PATH="$PATH:$HOME/.local/bin"
if ! command -v uv >/dev/null; then
    echo "Fetching uv, which installs Python programs, from astral.sh."
    curl -LsSf https://astral.sh/uv/install.sh | UV_INSTALL_DIR="$HOME/.local/bin" sh
    command -v uv >/dev/null || fail "uv could not be fetched. Check the internet connection."
fi

# uv brings its own Python, because a new Mac's python3 only opens a window that offers Apple's tools.
export UV_PYTHON="${UV_PYTHON:-3.13}" UV_PYTHON_PREFERENCE="${UV_PYTHON_PREFERENCE:-only-managed}"
echo "Installing cardiorec. This can take several minutes."
uv tool install --force --reinstall-package cardiorec ".[sim]" || fail "The lines above say why."
programs=$(uv tool dir --bin)
"$programs/cardiorec" --version || fail "It does not start. The lines above say why."

shortcut="$HOME/Desktop/cardiorec.command"
quoted=$(printf '%s' "$programs/cardiorec-app" | sed "s/'/'\\\\''/g")
if printf "#!/bin/sh\nexec '%s'\n" "$quoted" >"$shortcut" && chmod +x "$shortcut"; then
    printf '\ncardiorec is installed. To start it, double-click cardiorec.command on your desktop.\n'
else
    printf '\ncardiorec is installed, but has no shortcut. To start it, open %s\n' "$programs/cardiorec-app"
fi
