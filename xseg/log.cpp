#include "xseg/log.hpp"

#include <algorithm>
#include <array>

#include <spdlog/sinks/stdout_sinks.h>
#include <spdlog/spdlog.h>

namespace xseg {

constexpr std::array kLevels{spdlog::level::warn, spdlog::level::info, spdlog::level::debug};

void start_log(const std::string& program) {
  spdlog::set_default_logger(spdlog::stderr_logger_mt(program));
  spdlog::set_pattern("%Y-%m-%dT%H:%M:%S.%e%z %n %l: %v");
  set_verbosity(0);
}

void set_verbosity(unsigned verbosity) {
  spdlog::set_level(kLevels[std::min<size_t>(verbosity, kLevels.size() - 1)]);
}

unsigned verbosity() {
  return static_cast<unsigned>(std::ranges::find(kLevels, spdlog::get_level()) - kLevels.begin());
}

bool logs(Level level) { return spdlog::should_log(kLevels[static_cast<size_t>(level)]); }

void log(Level level, std::string_view message) {
  spdlog::log(kLevels[static_cast<size_t>(level)], spdlog::string_view_t(message));
}

}  // namespace xseg
