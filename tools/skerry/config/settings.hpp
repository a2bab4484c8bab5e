#pragma once

#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "tools/skerry/config/catalog.hpp"
#include "xseg/settings/config.hpp"

namespace skerry {

// The values of the catalog's settings, as a user gave them on the command line or in a file.
class Settings : public xseg::Config {
 public:
  enum class Source : uint8_t {
    // Except in TOML, a malformed value that memcached starts with is accepted, with a warning.
    kCommandLine,
    kConfFile,
    kToml,
  };

  Settings() : Config(catalog()) {}

  // Takes a value as the user wrote it, or each setting in a value of -o. `shown` names the setting
  // in messages. Throws xseg::UsageError.
  void read(const xseg::Setting& setting, std::string_view shown, std::string_view value,
            Source source);
  // Copies from `other` each setting that was not given here.
  void fall_back_on(const Settings& other);
  // Gives one setting the value that it has in `other`, or none.
  void take_from(const Settings& other, const std::string& name);

  // Records a warning, to be logged once all settings are read.
  void warn(std::string warning) { warnings_.push_back(std::move(warning)); }
  const std::vector<std::string>& warnings() const { return warnings_; }
  // Whether the setting was given only with a value that was ignored, such as an empty one.
  bool was_ignored(const std::string& name) const {
    return !has(name) && ignored_values_.contains(name);
  }
  // The names of the given settings that have no effect.
  std::vector<std::string> ignored() const;

 private:
  void read_value(const xseg::Setting& setting, std::string_view shown, std::string_view value,
                  Source source);
  void read_option(std::string_view option, Source source);

  std::set<std::string> ignored_values_;
  std::vector<std::string> warnings_;
};

}  // namespace skerry
