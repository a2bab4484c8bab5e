#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace xseg {

// One log for each process, on standard error. Any thread may call these.

enum class Level : uint8_t { kWarning, kInfo, kDebug };

// Starts the log, with this name on each line. Call it once, before any other function here.
void start_log(const std::string& program);
// 0 logs warnings, 1 adds information, and 2 or more adds debugging.
void set_verbosity(unsigned verbosity);
unsigned verbosity();
// Returns whether messages of this level are written, so that a caller can skip building one.
bool logs(Level level);
void log(Level level, std::string_view message);

}  // namespace xseg
