#pragma once

#include <deque>
#include <map>

#include "peers/scriptd/lua/run.hpp"
#include "peers/scriptd/signature.hpp"
#include "peers/scriptd/strand.hpp"

namespace scriptd {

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
  // Throws xseg::Error, which names the file and the line. `budget` outlives it.
  Script(const std::string& name, std::string_view text, const Budget& budget);

  bool is_a_type() const { return !methods_.empty(); }
  // Null if there is none.
  const Method* method(std::string_view name) const;
  const std::vector<Hook>& hooks() const { return hooks_; }

  // While it serves, its interpreter is used only in steps of this strand.
  Strand& strand() { return strand_; }
  Interpreter& interpreter() { return interpreter_; }
  // `run` was made with that interpreter, and with the scene that the method or hook needs.
  void start(Run& run, const Method& method, const Arguments& arguments) const;
  static void start(Run& run, const Hook& hook);

  bool may_be_bloated() const { return interpreter_.used() > budget_.memory / 2; }
  // Collects its garbage, and says whether it keeps so much that its runs would soon lack memory.
  bool is_bloated();

 private:
  static Script& loading(lua_State* state);
  static int mark_method(lua_State* state);
  static int mark_as_using_others(lua_State* state);
  static int add_hook(lua_State* state);

  void open_declarations();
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
