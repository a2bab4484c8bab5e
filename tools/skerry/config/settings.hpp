#pragma once

#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "tools/skerry/config/catalog.hpp"

namespace skerry {

// The values that were given, each checked against the catalog.
class Settings {
 public:
  enum class Syntax : uint8_t {
    kStrict,
    kMemcached,  // A malformed value that memcached starts with is taken, with a warning.
  };

  // A later value replaces an earlier one, except in a list. `shown` names the setting in messages,
  // as the user wrote it. Throws xseg::UsageError.
  void assign(const Setting& setting, std::string_view shown, std::string_view value,
              Syntax syntax = Syntax::kStrict);
  // One more of a setting that counts.
  void raise(const Setting& setting);
  // Takes from `other` what has not been given here.
  void fall_back_on(const Settings& other);
  // Takes from `other` all settings of just this use, in place of its own.
  void renew(Setting::Use use, const Settings& other);
  void erase(std::string_view name) { values_.erase(&find_setting(name)); }
  // Notes something that was not taken as it was written, for the log.
  void warn(std::string warning) { warnings_.push_back(std::move(warning)); }
  const std::vector<std::string>& warnings() const { return warnings_; }

  bool has(std::string_view name) const { return !list(name).empty(); }
  // It was given only with a value that was ignored, such as an empty one.
  bool was_ignored(std::string_view name) const {
    return !has(name) && void_.contains(&find_setting(name));
  }
  bool is_on(std::string_view name) const { return text(name) == "true"; }
  // It was given, and not turned off.
  bool is_in_effect(const Setting& setting) const;
  // Empty if it was not given.
  std::string text(std::string_view name) const;
  std::vector<std::string> list(std::string_view name) const;
  uint64_t number(std::string_view name, uint64_t otherwise) const;

  // The flags for the peer that has this use.
  std::vector<std::string> flags_for(Setting::Use peer) const;
  // The flags for another `skerry` with the same settings, but for the named ones.
  std::vector<std::string> flags_except(std::initializer_list<std::string_view> names) const;
  // The names of those that were given and have no effect.
  std::vector<std::string_view> ignored() const;

 private:
  std::string read_value(const Setting& setting, std::string_view shown, std::string_view value,
                         Syntax syntax);
  void assign_extended(std::string_view option, Syntax syntax);

  std::map<const Setting*, std::vector<std::string>> values_;
  std::set<const Setting*> void_;
  std::vector<std::string> warnings_;
};

}  // namespace skerry
