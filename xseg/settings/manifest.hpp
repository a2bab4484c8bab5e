#pragma once

// A manifest declares each setting of a program once. The program's flags, its --help and the
// defaults that its code reads come from it. For the peers that `skerry` starts, so do skerry's
// flags, its configuration file and docs/settings.md. docs/contributing.md has examples.
//
// A std::string_view in these types must refer to a string literal.

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "xseg/settings/value_type.hpp"

namespace xseg {

// The names of settings, without dashes in front. A dash and an underscore are the same in a name.
using SettingNames = std::vector<std::string_view>;

// What SIGHUP to `skerry` does with a setting that has changed in its configuration file.
enum class Reload : uint8_t {
  kValue,    // Each peer that takes the setting is replaced by one that has the new value.
  kFile,     // The same. The peer also reads the file that the setting names at every SIGHUP.
  kInPlace,  // The running peers take the new value from the segment.
  kRestart,  // The old value stays until `skerry` restarts, and the log says so.
  kNothing,  // The setting has no effect on a running server.
};

// The optional parts of a setting's declaration. `needs` and `conflicts` use skerry's names, and a
// program that lacks the other setting skips the rule.
struct SettingDetails {
  struct Conflict {
    std::string_view other;
    std::string_view reason{};
  };
  // Marks the setting that says where a peer listens. A peer has at most one. `skerry` binds the
  // addresses and passes the sockets on. net::ListenerSet reads this.
  struct Socket {
    uint16_t port = 0;         // Used where an address names none.
    std::string_view label{};  // Follows the address in skerry's start line.
    bool has_udp = false;      // Beside TCP.
    bool may_be_path = false;
    bool peer_listens = false;  // Otherwise `skerry` calls listen(), once all peers serve.
    // If there are any, an address beyond loopback is refused without one of these settings of the
    // peer. `risk` ends the error message.
    SettingNames secured_by{};
    std::string_view risk{};
  };

  std::string_view in_skerry{};  // The spelling in `skerry`, if that differs from the peer's.
  SettingNames needs{};          // At least one of these has to be given too.
  std::vector<Conflict> conflicts{};
  // A setting that is a socket, or only in `skerry`, is kRestart whatever this says.
  Reload reload = Reload::kValue;
  // Turning the setting on or off needs a restart, though one value can replace another.
  bool restarts_to_toggle = false;
  bool is_local = false;        // It suits one server, so a ring's provisioner does not pass it on.
  bool only_in_skerry = false;  // A recipe reads it, and the peer has no such flag.
  Socket socket{};
};

struct Setting : SettingDetails {
  enum class Form : uint8_t { kFlag, kOption, kPositional };

  // `spelling` is "--name", "-n --name", "-o name" for one of memcached's options, or "NAME" for a
  // positional argument. `default_text` is written as a user would write the value. If it is in
  // parentheses, it only describes a default that the program works out.
  Setting(std::string_view spelling, ValueType value_type, std::string_view default_text,
          std::string_view help_text, SettingDetails details = {});

  // This setting under the name that `skerry` gives it.
  Setting as_in_skerry() const;
  // "--name", "-o name" or "NAME".
  std::string flag() const;
  // The name with dashes for underscores.
  std::string dashed_name() const;
  bool is_socket() const { return socket.port != 0; }

  std::string name;
  char letter = 0;
  Form form = Form::kFlag;
  ValueType type;
  std::string default_value;
  std::string help;
  SettingNames enabled_by{};  // In `skerry`, that of its group. It is checked as `needs` is.
};

// A section of --help, and a table of docs/settings.md.
struct Group {
  std::string title;
  SettingNames enabled_by{};  // `skerry` refuses the group's settings without one of these.
  std::vector<Setting> settings{};
};

struct Manifest {
  // Appends the settings that are new to the group of that title, which it creates if need be.
  void add(const Group& group);

  // The flags, and then the settings of each group. The pointers last until the manifest changes.
  std::vector<const Setting*> settings() const;
  // Returns the setting of this name, or null.
  const Setting* find(std::string_view name) const;
  // Returns the setting that says where the peer listens, or null.
  const Setting* socket_setting() const;
  // Returns the setting that was most likely meant by a misspelt name, or null if none is close.
  const Setting* nearest(std::string_view name) const;

  std::string summary{};        // Opens --help.
  bool has_one_thread = false;  // The peer refuses -t.
  bool can_take_over = true;    // Otherwise the peer refuses --take-over.
  // Every SIGHUP to `skerry` replaces the peer, even if none of its settings has changed.
  bool is_replaced_at_reload = false;
  std::vector<Group> groups{};   // Of a peer that `skerry` starts: what `skerry` accepts for it.
  std::vector<Setting> flags{};  // Given only on this program's own command line.
  std::string footer{};          // Ends --help.
};

}  // namespace xseg
