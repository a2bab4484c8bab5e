#pragma once

#include <bitset>

#include "peers/scriptd/lua/script.hpp"
#include "peers/scriptd/sources.hpp"

namespace scriptd {

// What "Type:method:name:arguments" asks for. The arguments are views of that text.
struct Call {
  std::shared_ptr<Script> script;
  const Method* method = nullptr;
  std::string item;  // "Type$name", if the method has an object.
  Arguments arguments;
  std::string error;  // The answer, if the arguments are wrong.
};

// One thread's scripts. One that is replaced lives on while anything holds it.
class Library {
 public:
  struct Hooked {
    std::shared_ptr<Script> script;
    const Hook* hook;
  };
  using Hooks = std::vector<Hooked>;

  // `budget` outlives it.
  explicit Library(const Budget& budget) : budget_(budget) {}

  // Loads those that are new or changed, and drops those that are gone.
  void update(const Texts& texts);
  // Loads afresh those that have kept too much memory.
  void renew_bloated();

  // False only if the key is no call, is no object's, and has no hook. It is quick.
  bool may_concern(std::string_view key) const {
    return first_bytes_[static_cast<uint8_t>(key.front())];
  }
  // False unless the text names a type and one of its methods.
  bool read_call(std::string_view text, Call& call) const;
  bool is_object(std::string_view key) const { return type_before('$', key) != nullptr; }
  bool is_hooked(std::string_view key) const;
  // The shortest prefix comes first.
  const std::shared_ptr<const Hooks>& hooks() const { return hooks_; }

 private:
  struct Entry {
    std::string text;
    std::shared_ptr<Script> script;
  };

  const Entry* type_before(char mark, std::string_view key) const;
  void load(const std::string& name, const std::string& text);
  void index();

  const Budget& budget_;
  std::map<std::string, Entry, std::less<>> entries_;
  std::shared_ptr<const Hooks> hooks_ = std::make_shared<Hooks>();
  std::bitset<256> first_bytes_;
};

}  // namespace scriptd
