# shellcheck shell=bash
# Sourced by the other scripts. They build as the user, and become root only to install and to run labs.

set -euo pipefail

say() { printf '%s\n' "$*" >&2; }

die() {
    say "error: $*"
    exit 1
}

have() { command -v "$1" >/dev/null; }

# Under sudo, Rust is usually the calling user's and not root's.
if ((EUID == 0)) && [[ ${SUDO_USER:-root} != root ]] && ! have cargo; then
    exec sudo -H -u "$SUDO_USER" bash "$0" "$@"
fi

export PATH="$PATH:${CARGO_HOME:-$HOME/.cargo}/bin:/usr/sbin:/sbin"
cd "$(dirname "${BASH_SOURCE[0]}")/.."

# need_root REASON: fills the array `as_root` with what must precede a command.
# shellcheck disable=SC2034
need_root() {
    as_root=(env)
    ((EUID == 0)) && return
    have sudo || die "root is needed $1, and there is no sudo; run this as root"
    say "Using sudo, because root is needed $1."
    sudo true || die "root is needed $1, and sudo refused"
    as_root=(sudo --preserve-env env "PATH=$PATH")
}

need_root_for_labs() { need_root "to make network namespaces and load XDP programs"; }
