#pragma once

// Every setting that `skerry` knows. Flags, `-o` lists and configuration files all go by this.

#include <cstdint>
#include <span>
#include <string>
#include <string_view>

namespace skerry {

struct Setting {
  enum class Kind : uint8_t {
    kSwitch,
    kCount,  // A switch that may be repeated.
    kNumber,
    kPort,  // A number, or -1 for any free port.
    kSize,
    kMebibytes,
    kDuration,
    kOctal,
    kCharacter,
    kChoice,
    kSwitchOrChoice,  // Given bare, it is "true".
    kText,
    kList,      // With commas, or repeated.
    kRepeated,  // A comma in it is a byte like any other.
    kExtended,  // A list of other settings.
    kAnything,  // With a value or without.
  };
  // Who acts on it. Each peer has a bit, and gets the setting as a flag of the same name.
  enum class Use : uint16_t {
    kSkerry = 0,
    kFrontend = 1,
    kCached = 2,
    kFiled = 4,
    kNbd = 8,
    kTier = 16,  // A cached that stands before a store.
    kProxy = 32,
    kReplicator = 64,
    kBridge = 128,
    kDns = 256,
    kScriptd = 512,
    kMonitor = 1024,
    kItemHolders = kCached | kFiled,
    kItemPeers = kFrontend | kScriptd | kItemHolders,
    kObjectPeers = kTier | kNbd,
    kThreadedPeers = kItemPeers | kNbd | kProxy,
    kEveryPeer = kThreadedPeers | kReplicator | kBridge | kDns | kMonitor,
    kIgnored = 2048,
  };

  bool is_for(Use peer) const { return (static_cast<int>(use) & static_cast<int>(peer)) != 0; }
  bool may_be_bare() const {
    return kind == Kind::kSwitch || kind == Kind::kSwitchOrChoice || kind == Kind::kAnything;
  }
  // memcached has it too, as a flag or for -o.
  bool exists_in_memcached() const { return letter != 0 || help.empty(); }

  std::string_view name;  // A dash and an underscore are the same in it.
  char letter = 0;        // If there is none, and no help, it is given with -o.
  Kind kind = Kind::kAnything;
  Use use = Use::kIgnored;
  std::string_view help{};
  uint64_t least = 0;
  uint64_t most = 0;           // Of a duration, in seconds; zero is the longest timeout.
  std::string_view choices{};  // Words, and other spellings as "spelling=word".
};

std::span<const Setting> catalog();

// Throws xseg::UsageError, with the nearest name, if there is none.
const Setting& find_setting(std::string_view name);
// The one whose name is most like this.
const Setting& nearest_setting(std::string_view name);

// The name with dashes.
std::string flag_of(const Setting& setting);

}  // namespace skerry
