#include "peers/common/ring/list_json.hpp"

#include <charconv>

#include <fmt/core.h>
#include <nlohmann/json.hpp>

#include "peers/common/ring/flaws.hpp"
#include "xseg/os/error.hpp"

namespace ring {
namespace {

using Json = nlohmann::json;

constexpr std::array<std::string_view, 2> kConsistencies{"strong", "eventual"};
constexpr std::array<std::string_view, 3> kMoveKinds{"split", "return", "leave"};

// Many readers of JSON keep only 53 bits of a number.
std::string hex_of(uint64_t number) { return fmt::format("{:016x}", number); }

Json json_of(const Contact& contact) {
  return {{"token", hex_of(contact.token)},
          {"address", contact.address},
          {"client_address", contact.client_address},
          {"client_ip", contact.client_ip},
          {"instance", contact.instance}};
}

Json json_of(const Instance& instance) {
  return {
      {"name", instance.name}, {"buyer", hex_of(instance.buyer)}, {"retired", instance.is_retired}};
}

Json json_of(const Rules::Override& rule) {
  return {{"prefix", rule.prefix},
          {"consistency", kConsistencies.at(static_cast<size_t>(rule.consistency))}};
}

Json json_of(const Loss& loss) {
  return {{"first", hex_of(loss.range.first)},
          {"last", hex_of(loss.range.last)},
          {"version", loss.version}};
}

Json json_of(const Seat& seat) {
  return {{"id", seat.id.text()},
          {"address", seat.address},
          {"last", hex_of(seat.last)},
          {"handed_over", seat.was_handed_over},
          {"kept", seat.is_kept}};
}

Json json_of(const Move& move) {
  return {{"kind", kMoveKinds.at(static_cast<size_t>(move.kind))},
          {"mover", hex_of(move.mover)},
          {"newcomer", move.kind == Move::Kind::kLeave ? Json() : json_of(move.newcomer)},
          {"version", move.version}};
}

Json json_of(const Member& member);

template <typename T>
Json array_of(const std::vector<T>& things) {
  Json array = Json::array();
  for (const T& thing : things) array.push_back(json_of(thing));
  return array;
}

Json json_of(const Member& member) {
  Json json = json_of(member.contact);
  json["id"] = member.id.text();
  json["last"] = hex_of(member.last);
  json["guarded"] = member.is_guarded;
  json["backed_from"] = member.backed_from ? Json(hex_of(*member.backed_from)) : Json();
  json["leaving"] = member.is_leaving;
  json["losses"] = array_of(member.losses);
  return json;
}

// An object's fields, each of which has to be there and of its type.
class Fields {
 public:
  Fields(const Json& object, const std::string& place) : object_(object), place_(place) {}

  [[noreturn]] void refuse(std::string_view why) const {
    throw xseg::Error(fmt::format(
        "the ring's list in {} is damaged: {}. Put a good copy back, or stop every node and remove "
        "it.",
        place_, why));
  }

  bool has(const char* name) const { return !get(name, "given", true).is_null(); }
  Fields object(const char* name) const {
    return {get(name, "an object", &Json::is_object), place_};
  }
  std::string text(const char* name) const { return get(name, "text", &Json::is_string); }
  bool truth(const char* name) const { return get(name, "true or false", &Json::is_boolean); }
  uint64_t number(const char* name) const {
    return get(name, "a whole number", &Json::is_number_unsigned);
  }

  uint64_t hex(const char* name) const {
    const std::string digits = text(name);
    uint64_t number = 0;
    std::from_chars(digits.data(), digits.data() + digits.size(), number, 16);
    get(name, "16 hexadecimal digits", digits == hex_of(number));
    return number;
  }

  Id id() const {
    const std::optional<Id> id = Id::parse(text("id"));
    get("id", "a node's id", id.has_value());
    return *id;
  }

  template <typename Choice>
  Choice choice(const char* name, std::span<const std::string_view> words) const {
    const auto word = std::ranges::find(words, text(name));
    get(name, "a known word", word != words.end());
    return static_cast<Choice>(word - words.begin());
  }

  template <typename T>
  std::vector<T> each(const char* name, T (*read)(const Fields&)) const {
    std::vector<T> things;
    for (const Json& json : get(name, "an array", &Json::is_array)) {
      things.push_back(read({json, place_}));
    }
    return things;
  }

 private:
  const Json& get(const char* name, std::string_view kind, bool is_right) const {
    const auto field = object_.find(name);
    if (field == object_.end() || !is_right) refuse(fmt::format("a \"{}\" is not {}", name, kind));
    return *field;
  }
  const Json& get(const char* name, std::string_view kind, bool (Json::*is_kind)() const) const {
    return get(name, kind, (get(name, "given", true).*is_kind)());
  }

  const Json& object_;
  const std::string& place_;
};

Contact contact_in(const Fields& fields) {
  return {fields.hex("token"), fields.text("address"), fields.text("client_address"),
          fields.text("client_ip"), fields.text("instance")};
}

Instance instance_in(const Fields& fields) {
  return {fields.text("name"), fields.hex("buyer"), fields.truth("retired")};
}

Rules::Override override_in(const Fields& fields) {
  return {fields.text("prefix"), fields.choice<Consistency>("consistency", kConsistencies)};
}

Loss loss_in(const Fields& fields) {
  return {{fields.hex("first"), fields.hex("last")}, fields.number("version")};
}

Seat seat_in(const Fields& fields) {
  return {fields.id(), fields.text("address"), fields.hex("last"), fields.truth("handed_over"),
          fields.truth("kept")};
}

Member member_in(const Fields& fields) {
  Member member{fields.id(), contact_in(fields), fields.hex("last"), fields.truth("guarded")};
  if (fields.has("backed_from")) member.backed_from = fields.hex("backed_from");
  member.is_leaving = fields.truth("leaving");
  member.losses = fields.each("losses", loss_in);
  return member;
}

Move move_in(const Fields& fields) {
  Move move{fields.choice<Move::Kind>("kind", kMoveKinds), fields.hex("mover")};
  if (move.kind != Move::Kind::kLeave) move.newcomer = contact_in(fields.object("newcomer"));
  move.version = fields.number("version");
  return move;
}

}  // namespace

std::string json_of(const List& list, bool is_indented) {
  const Json json{{"format", kListFormat},
                  {"ring", hex_of(list.ring)},
                  {"version", list.version},
                  {"founded", list.founded},
                  {"lease_ms", list.rules.lease.count()},
                  {"consistency", kConsistencies.at(static_cast<size_t>(list.rules.consistency))},
                  {"overrides", array_of(list.rules.overrides)},
                  {"max_item_size", list.rules.largest_value},
                  {"members", array_of(list.members)},
                  {"spares", array_of(list.spares)},
                  {"seats", array_of(list.seats)},
                  {"instances", array_of(list.instances)},
                  {"move", list.move ? json_of(*list.move) : Json()}};
  try {
    return json.dump(is_indented ? 2 : -1) + "\n";
  } catch (const Json::type_error&) {
    throw xseg::Error("a ring's key prefixes and addresses have to be UTF-8");
  }
}

List list_from_json(std::string_view text, const std::string& place) {
  Json json;
  const Fields fields(json, place);
  try {
    json = Json::parse(text);
  } catch (const Json::parse_error& error) {
    fields.refuse(fmt::format("it is not JSON, from byte {} on", error.byte));
  } catch (const Json::out_of_range&) {
    fields.refuse("a number is too large");
  }
  if (const uint64_t format = fields.number("format"); format != kListFormat) {
    throw xseg::Error(
        fmt::format("the ring's list in {} has format {}, and this release knows only {}. Upgrade.",
                    place, format, kListFormat));
  }
  List list{fields.hex("ring"), fields.number("version"), fields.number("founded")};
  list.rules.lease = std::chrono::milliseconds(static_cast<int64_t>(fields.number("lease_ms")));
  list.rules.consistency = fields.choice<Consistency>("consistency", kConsistencies);
  list.rules.overrides = fields.each("overrides", override_in);
  list.rules.largest_value = fields.number("max_item_size");
  list.instances = fields.each("instances", instance_in);
  list.members = fields.each("members", member_in);
  list.spares = fields.each("spares", contact_in);
  list.seats = fields.each("seats", seat_in);
  if (fields.has("move")) list.move = move_in(fields.object("move"));
  if (const std::optional<std::string> flaw = flaw_in(list)) fields.refuse(*flaw);
  return list;
}

}  // namespace ring
