#pragma once

// What `skerry` and the peers that hold or carry items have to agree on.

#include <string>

#include "xseg/command_line.hpp"
#include "xseg/limits.hpp"
#include "xtypes/xcache/geometry.hpp"

namespace items {

constexpr size_t kDefaultMemoryMib = 64;
constexpr size_t kDefaultLargestValue = size_t{1} << 20;
constexpr size_t kMostConnections = size_t{1} << 24;
constexpr size_t kMostReplicas = 8;  // Of a proxy.
// The range of each budget of a script's call.
constexpr uint64_t kLeastLuaInstructions = 1000;
constexpr uint64_t kMostLuaInstructions = 10'000'000'000;
constexpr size_t kLeastLuaMemory = size_t{1} << 20;
constexpr size_t kMostLuaMemory = size_t{16} << 30;

// The segment's file that holds the items of a port.
inline std::string file_of(const std::string& port) { return port + ".items"; }
// The one that holds a proxy's record of its servers.
inline std::string record_file_of(const std::string& port) { return port + ".record"; }

inline void add_memory_flag(CLI::App& app, size_t& mib) {
  xseg::add_number(app, "-m,--memory-limit", mib, xtypes::Geometry::kMinBytes >> 20,
                   xtypes::Geometry::kMaxBytes >> 20,
                   "MiB for items and their index, reserved at start (default 64)");
}

inline void add_largest_value_flag(CLI::App& app, size_t& bytes) {
  xseg::add_number(app, "-I,--max-item-size", bytes, 1024, xseg::limits::kValueBytes,
                   "The largest value, such as 512k or 128m (default 1m)", true);
}

}  // namespace items
