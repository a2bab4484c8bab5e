#pragma once

#include <bitset>
#include <map>
#include <memory>

#include "peers/scriptd/lua/script.hpp"

namespace scriptd {

// A parsed "Type:method:name:arguments". The arguments are views of that text.
struct Call {
  // Fills in `item`, `arguments` and `error`. `text` is what ScriptRegistry::find_method was given.
  void read_arguments(std::string_view text);

  std::shared_ptr<Script> script;
  const Method* method = nullptr;
  size_t type_end = 0;  // The offsets in the text at which the type and the method end.
  size_t method_end = 0;
  std::string item;  // "Type$name", if the method has an object.
  Arguments arguments;
  std::string error;  // The answer, if the arguments are wrong.
};

// One thread's loaded scripts, indexed by type and by hook. Loading or freeing a script can be
// slow, so the registry leaves both to its callers.
class ScriptRegistry {
 public:
  struct HookEntry {
    std::shared_ptr<Script> script;
    const Hook* hook;
  };
  using Hooks = std::vector<HookEntry>;

  // One file. Its methods and its hooks have separate Lua states, so a hook never waits for a call.
  struct Entry {
    // Returns the prefixes of the keys that may name its calls or objects, or have its hooks.
    std::vector<std::string> prefixes() const;

    std::string name;
    std::shared_ptr<const std::string> text{};  // Null if the file is gone.
    std::shared_ptr<Script> for_calls{};        // Null if it has no methods.
    std::shared_ptr<Script> for_hooks{};        // Null if it has no hooks.
  };
  using Entries = std::map<std::string, Entry, std::less<>>;

  // Loads a file, on any thread. On failure it logs the cause and returns nothing. `budget` must
  // outlive the scripts.
  static std::optional<Entry> load(const std::string& name,
                                   const std::shared_ptr<const std::string>& text,
                                   const Budget& budget);

  // Adds, replaces and removes files.
  void update(std::vector<Entry> changes);
  // Replaces a file with a fresh load of the same text, unless `update` has changed that file
  // since.
  void renew(Entry fresh);
  const Entries& entries() const { return entries_; }
  // Hands over the scripts that were replaced or removed, and that no call or command still uses.
  std::vector<std::shared_ptr<Script>> take_unused();

  // A quick filter: false only if the key names no call and no Lua object, and has no hook.
  bool may_involve_scripts(std::string_view key) const {
    return first_bytes_[static_cast<uint8_t>(key.front())];
  }
  // If the text names a type and one of its methods, notes them in `call` and returns true.
  bool find_method(std::string_view text, Call& call) const;
  bool names_call(std::string_view key) const {
    Call call;
    return find_method(key, call);
  }
  bool is_object(std::string_view key) const { return type_before('$', key) != nullptr; }
  bool is_hooked(std::string_view key) const;
  // All hooks, the shortest prefix first.
  const std::shared_ptr<const Hooks>& hooks() const { return hooks_; }

 private:
  // Returns the type whose name is the part of the key before `mark`, or null.
  const Entry* type_before(char mark, std::string_view key) const;
  void retire(Entry& entry);
  void index();

  Entries entries_;
  std::map<std::string_view, const Entry*, ShorterFirst> types_;  // The entries that have methods.
  std::vector<std::shared_ptr<Script>> retired_;
  std::shared_ptr<const Hooks> hooks_ = std::make_shared<Hooks>();
  std::bitset<256> first_bytes_;
};

}  // namespace scriptd
