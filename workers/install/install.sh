#!/bin/sh
# Makes this machine a host of the Laneway edge that served this script. Run it again to upgrade.
# It needs Node 20 and no root, and writes only under your home folder.
#
#   curl -fsSL EDGE/install.sh | LANEWAY_JOIN_TOKEN=... sh -s -- [OPTION...] [MODEL...]
#
#   --service        run the agent now and after each restart, with systemd or launchd
#   --auto-upgrade   let that service run each new build of the agent that the edge hands out
#   --allow-http     accept an edge on another machine over plain HTTP
#   --url URL        the edge's address, if it is not the one below

# The shell runs nothing until it has read the closing brace, so a download that was cut off does nothing.
{
set -eu

url='@EDGE_URL@'
checksum='@CHECKSUM@'

fail() {
  printf '%s\n' "$*" >&2
  exit 1
}

download() {
  if command -v curl >/dev/null 2>&1; then
    curl -fsS --connect-timeout 20 --max-time 600 --max-filesize 10000000 -o "$2" "$1"
  elif command -v wget >/dev/null 2>&1; then
    wget -q -T 60 -O "$2" "$1"
  else
    fail "This needs curl or wget. Install either."
  fi
}

allow_http=${LANEWAY_ALLOW_HTTP:-}
previous=
for argument; do
  case $previous in --url) url=$argument ;; esac
  case $argument in
    --url=*) url=${argument#--url=} ;;
    --allow-http) allow_http=1 ;;
  esac
  previous=$argument
done
url=${url%/}

[ -d "${HOME:-}" ] || fail "HOME must name your home folder."
command -v node >/dev/null 2>&1 || fail "Laneway needs Node 20, and there is no node on the PATH. See https://nodejs.org/en/download"
node -e 'var v = process.versions.node.split("."); process.exit(v[0] * 1000 + +v[1] >= 20018 ? 0 : 1)' </dev/null ||
  fail "Laneway needs Node 20.18 or later, and this is $(node --version). See https://nodejs.org/en/download"

case $url in
  https://*) ;;
  http://*)
    [ "$allow_http" = 1 ] || printf '%s\n' "$url" | grep -Eq '^http://(localhost|127(\.[0-9]+){3}|\[::1\])(:[0-9]+)?(/|$)' ||
      fail "$url is not encrypted, so anyone on the way could replace the agent. Give its https address with --url, or on a network that you trust add --allow-http."
    ;;
  *) fail "--url must start with https:// or http://" ;;
esac

umask 077
draft=$(mktemp -d "$HOME/.laneway-install.XXXXXX")
trap 'rm -rf "$draft"' EXIT
trap 'exit 1' HUP INT TERM

download "$url/agent/laneway.mjs" "$draft/laneway.mjs" </dev/null ||
  fail "Cannot download the agent from $url. Nothing was changed."
found=$(node -p 'require("crypto").createHash("sha256").update(require("fs").readFileSync(0)).digest("hex")' <"$draft/laneway.mjs")
[ "$found" = "$checksum" ] ||
  fail "The agent that was downloaded does not match its checksum, so it was not run and nothing was changed. Try again."

node "$draft/laneway.mjs" install --url "$url" "$@" </dev/null
}
