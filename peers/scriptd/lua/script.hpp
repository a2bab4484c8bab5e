#pragma once

#include <deque>
#include <map>

#include "peers/scriptd/lua/execution.hpp"
#include "peers/scriptd/signature.hpp"
#include "peers/scriptd/strand.hpp"

namespace scriptd {

// A method that a script has declared. Its kind is the marker that wrapped it, such as `writes`.
struct Method {
  enum class Kind : uint8_t { kCreates, kCreatesOrWrites, kWrites, kReads, kReadsOthers };

  bool has_object() const { return kind != Kind::kReadsOthers; }
  bool writes() const { return kind < Kind::kReads; }

  Kind kind;
  Signature signature;
  int function;  // In Lua's registry.
  bool uses_others = false;
};

struct Hook {
  std::string prefix;
  int function;
};

// Orders names so that a lookup seldom compares their bytes.
struct ShorterFirst {
  using is_transparent = void;  // NOLINT(readability-identifier-naming): the library names it.

  bool operator()(std::string_view a, std::string_view b) const {
    return a.size() != b.size() ? a.size() < b.size() : a < b;
  }
};

// One file, loaded into a Lua state of its own, so that no script can disturb another.
class Script {
 public:
  // Runs the file. Throws xseg::Error, which names the file and the line. `budget` must outlive the
  // script.
  Script(const std::string& name, std::string_view text, const Budget& budget);

  bool is_a_type() const { return !methods_.empty(); }
  // Returns null if there is no such method.
  const Method* method(std::string_view name) const;
  const std::vector<Hook>& hooks() const { return hooks_; }

  // Once an event loop has the script, its interpreter may be used only in steps of this strand.
  Strand& strand() { return strand_; }
  Interpreter& interpreter() { return interpreter_; }
  // Starts a method or a hook. `exec` must have this script's interpreter, and a scope that suits
  // it.
  void start(Execution& exec, const Method& method, const Arguments& arguments) const;
  static void start(Execution& exec, const Hook& hook);

  bool may_be_over_memory_limit() const { return interpreter_.used() > budget_.memory / 2; }
  // Collects garbage, and returns whether the script keeps so much that its executions would soon
  // lack memory.
  bool is_over_memory_limit();

 private:
  // Returns the script that is being loaded, for the Lua functions below. Otherwise raises a Lua
  // error.
  static Script& loading(lua_State* state);
  static int mark_method(lua_State* state);
  static int mark_as_using_others(lua_State* state);
  static int add_hook(lua_State* state);

  void load(const std::string& file, std::string_view text);
  void take_methods(const std::string& file);

  const Budget& budget_;
  Strand strand_;
  Interpreter interpreter_;
  int self_ = LUA_NOREF;
  bool is_loaded_ = false;
  std::deque<Method> marked_;
  std::map<std::string, const Method*, ShorterFirst> methods_;
  std::vector<Hook> hooks_;
};

}  // namespace scriptd
