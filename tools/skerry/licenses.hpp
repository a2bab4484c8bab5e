#pragma once

namespace skerry {

constexpr const char* kLicenses =
    R"(Skerry holds no code of memcached or libevent. It is built with:
  Boost          Boost Software License 1.0
  c-ares         MIT
  cpp-httplib    MIT
  fmt            MIT
  ldns           BSD 3-Clause
  libcap         BSD 3-Clause or GPL 2
  libcurl        curl License
  libedit        BSD 3-Clause
  libnuma        LGPL 2.1
  libsystemd     LGPL 2.1
  liburing       MIT or LGPL 2.1
  Lua            MIT
  nlohmann/json  MIT
  OpenSSL        Apache 2.0
  prometheus-cpp MIT
  protobuf       BSD 3-Clause
  spdlog         MIT
  toml++         MIT
  xxHash         BSD 2-Clause
  zlib           zlib License
  Zstandard      BSD 3-Clause or GPL 2
)";

}  // namespace skerry
