# shellcheck shell=bash
# What the other scripts share: finding the project, installing Debian packages, and building.
# Progress goes to standard error, so that standard output is the program's alone.

ROOT=$(cd "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")/.." && pwd)

fail() {
  echo "$(basename "$0"): $*" >&2
  exit 1
}

apt_as_root() {
  local command=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -y -o DPkg::Lock::Timeout=300 "$@")
  if ((EUID != 0)); then
    command -v sudo >/dev/null || fail "packages are missing. As root, run: apt-get $*"
    command=(sudo "${command[@]}")
  fi
  "${command[@]}" >&2 </dev/null
}

update_package_lists() {
  [[ -n ${lists_are_fresh:-} ]] || apt_as_root update
  lists_are_fresh=yes
}

# Installs those of the named packages that are missing.
install_packages() {
  command -v dpkg-query >/dev/null || fail "this needs Debian 12. Elsewhere, install $* and use cmake."
  local package missing=()
  for package in "$@"; do
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] ||
      missing+=("$package")
  done
  ((${#missing[@]} == 0)) && return
  echo "Installing ${missing[*]}" >&2
  update_package_lists
  apt_as_root install --no-install-recommends "${missing[@]}"
}

install_build_packages() {
  install_packages g++ cmake ninja-build libboost-dev libcap-dev libcpp-httplib-dev \
    libcurl4-openssl-dev libfmt-dev liblua5.4-dev libnuma-dev libspdlog-dev libssl-dev \
    libsystemd-dev libtomlplusplus-dev liburing-dev libxxhash-dev nlohmann-json3-dev pkgconf \
    libc-ares-dev libldns-dev libprotobuf-dev protobuf-compiler prometheus-cpp-dev zlib1g-dev \
    libedit-dev libsasl2-dev libzstd-dev
}

install_packaging_packages() {
  install_build_packages
  install_packages dpkg-dev file
}

install_test_packages() {
  install_packaging_packages
  install_packages awscli bind9-dnsutils chromium-headless-shell clang e2fsprogs fio git iproute2 \
    man-db nftables libclang-rt-14-dev libgtest-dev libgmock-dev \
    libmemcached-tools libnbd-bin librapidcheck-dev libsasl2-modules mount openssl perl php-cli \
    php-memcached python3 python3-binary-memcached python3-django python3-pylibmc \
    python3-pymemcache python3-pytest python3-pytest-timeout python3-pytest-xdist qemu-utils spin \
    sasl2-bin systemd util-linux
}

install_lint_packages() {
  install_test_packages
  install_packages clang-format clang-tidy-22 clang-tools-22 flake8 mypy shellcheck
}

# Puts the programs of Debian packages on the PATH. Installing the package of a server would start
# and enable it, so they are only unpacked, under build/.
unpack_packages() {
  local folder=$ROOT/build/debian package
  for package in "$@"; do
    [[ -d $folder/usr/share/doc/$package ]] && continue
    update_package_lists
    mkdir -p "$folder"
    (cd "$folder" && apt-get -qq -o APT::Sandbox::User="$(id -un)" download "$package" &&
      dpkg-deb --extract "$package"_*.deb . && rm "$package"_*.deb) >&2
  done
  PATH=$folder/usr/bin:$folder/usr/sbin:$PATH
}

# Puts memcached and twemproxy on the PATH.
provide_memcached() {
  install_packages libevent-2.1-7 libsasl2-2 libssl3 libyaml-0-2
  unpack_packages memcached nutcracker
  PATH=$ROOT/build/debian/usr/share/memcached/scripts:$PATH
}

# build FOLDER TARGETS [CMAKE_OPTION...]
build() {
  local folder=$ROOT/$1 targets
  read -ra targets <<<"$2"
  shift 2
  if [[ ! -f $folder/build.ninja || $# -gt 0 ]]; then
    cmake -S "$ROOT" -B "$folder" -G Ninja --log-level=WARNING "$@" >&2
  fi
  cmake --build "$folder" --target "${targets[@]}" --parallel "$(nproc)" >&2
}

# build_with_asan TARGET
# The fuzzers need clang, and share this build.
build_with_asan() {
  build build/asan "$1" -DSKERRY_TESTS=ON -DCMAKE_CXX_COMPILER=clang++ \
    -DSKERRY_SANITIZE=address,undefined,fuzzer-no-link
}
