#pragma once

#include <bitset>
#include <memory>

#include "peers/scriptd/lua/script.hpp"

namespace scriptd {

// What "Type:method:name:arguments" asks for. The arguments are views of that text.
struct Call {
  // Fills in the last three, given the text in which Library::find_method found the method.
  void read_arguments(std::string_view text);

  std::shared_ptr<Script> script;
  const Method* method = nullptr;
  size_t type_end = 0;  // Where those two parts of the text end.
  size_t method_end = 0;
  std::string item;  // "Type$name", if the method has an object.
  Arguments arguments;
  std::string error;  // The answer, if the arguments are wrong.
};

// One thread's scripts. Loading and freeing a script can be slow, so it leaves both to its callers.
class Library {
 public:
  struct Hooked {
    std::shared_ptr<Script> script;
    const Hook* hook;
  };
  using Hooks = std::vector<Hooked>;

  // A file. Its methods and its hooks have a Lua state each, so a hook never waits for a call.
  struct Entry {
    std::string name;
    std::shared_ptr<const std::string> text{};  // Null if the file is gone.
    std::shared_ptr<Script> for_calls{};        // Null if it has no methods.
    std::shared_ptr<Script> for_hooks{};        // Null if it has no hooks.
  };

  // For any thread. It logs a failure. `budget` outlives the scripts.
  static std::optional<Entry> load(const std::string& name,
                                   const std::shared_ptr<const std::string>& text,
                                   const Budget& budget);

  // Adds, replaces and removes files.
  void update(std::vector<Entry> changes);
  // Replaces a file with a new load of the same text, unless an update has come first.
  void renew(Entry fresh);
  std::vector<Entry> entries() const;
  // The scripts that were replaced or removed, and that no call or command holds any more.
  std::vector<std::shared_ptr<Script>> take_unused();

  // False only if the key is no call, is no object's, and has no hook. It is quick.
  bool may_concern(std::string_view key) const {
    return first_bytes_[static_cast<uint8_t>(key.front())];
  }
  // False unless the text names a type and one of its methods.
  bool find_method(std::string_view text, Call& call) const;
  bool names_call(std::string_view key) const {
    Call call;
    return find_method(key, call);
  }
  bool is_object(std::string_view key) const { return type_before('$', key) != nullptr; }
  bool is_hooked(std::string_view key) const;
  // The shortest prefix comes first.
  const std::shared_ptr<const Hooks>& hooks() const { return hooks_; }

 private:
  const Entry* type_before(char mark, std::string_view key) const;
  void retire(Entry& entry);
  void index();

  std::map<std::string, Entry, std::less<>> entries_;
  std::map<std::string_view, const Entry*, ShorterFirst> types_;  // Those that have methods.
  std::vector<std::shared_ptr<Script>> retired_;
  std::shared_ptr<const Hooks> hooks_ = std::make_shared<Hooks>();
  std::bitset<256> first_bytes_;
};

}  // namespace scriptd
