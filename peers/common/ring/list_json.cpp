#include "peers/common/ring/list_json.hpp"

#include <charconv>
#include <stdexcept>

#include <fmt/core.h>
#include <nlohmann/json.hpp>

#include "peers/common/ring/validation.hpp"
#include "xseg/os/error.hpp"

namespace ring {
namespace {

using Json = nlohmann::json;

void require_field(bool is_valid, const char* name, std::string_view expected) {
  if (!is_valid) throw std::invalid_argument(fmt::format("a \"{}\" is not {}", name, expected));
}

// Reads the fields of a JSON object from `in`, or writes them to `out`, so that one `describe`
// function for each struct serves both directions. A bad field throws std::invalid_argument.
//
// nlohmann's NLOHMANN_DEFINE_TYPE macros do not fit this format. They cannot store some 64-bit
// numbers as hexadecimal, they read -1 as an unsigned number, and their type errors name no field.
struct Fields {
  template <typename T>
  void operator()(const char* name, T& value) const {
    if (out != nullptr) {
      (*out)[name] = value;
      return;
    }
    const Json sample = value;  // It has the type that the field must have.
    const std::string type = sample.type_name();
    require_field(get(name).type() == sample.type(), name,
                  type == "number" ? "a whole number" : "a JSON " + type);
    get(name).get_to(value);
    // nlohmann reads an unknown word as the enum's first value.
    if constexpr (std::is_enum_v<T>) require_field(get(name) == Json(value), name, "a known word");
  }

  // Tokens and hashes are text, because many readers of JSON keep only 53 bits of a number.
  void hex(const char* name, uint64_t& number) const {
    std::string digits = fmt::format("{:016x}", number);
    (*this)(name, digits);
    std::from_chars(digits.data(), digits.data() + digits.size(), number, 16);
    require_field(digits == fmt::format("{:016x}", number), name, "16 hexadecimal digits");
  }

  // For a field that may be null. If this returns true, the caller reads or writes `*value`.
  template <typename T>
  bool has(const char* name, std::optional<T>& value) const {
    write_null(name);
    if (in != nullptr && !get(name).is_null()) value.emplace();
    return value.has_value();
  }

  void write_null(const char* name) const {
    if (out != nullptr) (*out)[name] = nullptr;
  }

  const Json& get(const char* name) const {
    require_field(in->contains(name), name, "given");
    return (*in)[name];
  }

  const Json* in = nullptr;
  Json* out = nullptr;
};

}  // namespace

NLOHMANN_JSON_SERIALIZE_ENUM(Consistency, {{Consistency::kStrong, "strong"},
                                           {Consistency::kEventual, "eventual"}})
NLOHMANN_JSON_SERIALIZE_ENUM(Move::Kind, {{Move::Kind::kSplit, "split"},
                                          {Move::Kind::kReturn, "return"},
                                          {Move::Kind::kLeave, "leave"}})

void to_json(Json& json, const Id& id) { json = id.text(); }

void from_json(const Json& json, Id& id) {
  const std::optional<Id> parsed = Id::parse(json.get<std::string>());
  require_field(parsed.has_value(), "id", "a node's id");
  id = *parsed;
}

// The conversions for every struct that has a `describe` function below.
template <typename T>
auto to_json(Json& json, T record) -> decltype(describe(Fields(), record)) {
  describe(Fields{.out = &json}, record);
}

template <typename T>
auto from_json(const Json& json, T& record) -> decltype(describe(Fields(), record)) {
  describe(Fields{.in = &json}, record);
}

namespace {

void describe(const Fields& field, Contact& contact) {
  field.hex("token", contact.token);
  field("address", contact.address);
  field("client_address", contact.client_address);
  field("client_ip", contact.client_ip);
  field("instance", contact.instance);
}

void describe(const Fields& field, Instance& instance) {
  field("name", instance.name);
  field.hex("buyer", instance.requester);
  field("retired", instance.is_retired);
}

void describe(const Fields& field, LostRange& loss) {
  field.hex("first", loss.range.first);
  field.hex("last", loss.range.last);
  field("version", loss.version);
}

void describe(const Fields& field, Rules::Override& rule) {
  field("prefix", rule.prefix);
  field("consistency", rule.consistency);
}

void describe(const Fields& field, FormerMember& former) {
  field("id", former.id);
  field("address", former.address);
  field.hex("last", former.last);
  field("handed_over", former.was_handed_over);
  field("kept", former.may_return);
}

void describe(const Fields& field, Member& member) {
  field("id", member.id);
  describe(field, member.contact);
  field.hex("last", member.last);
  field("guarded", member.needs_lease);
  if (field.has("backed_from", member.backed_from)) field.hex("backed_from", *member.backed_from);
  field("leaving", member.is_leaving);
  field("losses", member.losses);
}

void describe(const Fields& field, Move& move) {
  field("kind", move.kind);
  field.hex("mover", move.mover);
  field.write_null("newcomer");
  if (move.kind != Move::Kind::kLeave) field("newcomer", move.newcomer);
  field("version", move.version);
}

void describe(const Fields& field, List& list) {
  field.hex("ring", list.ring);
  field("version", list.version);
  field("founded", list.founded);
  auto lease_ms = static_cast<uint64_t>(list.rules.lease.count());
  field("lease_ms", lease_ms);
  list.rules.lease = std::chrono::milliseconds(static_cast<int64_t>(lease_ms));
  field("consistency", list.rules.consistency);
  field("overrides", list.rules.overrides);
  field("max_item_size", list.rules.largest_value);
  field("instances", list.instances);
  field("members", list.members);
  field("spares", list.spares);
  field("seats", list.former_members);
  if (field.has("move", list.move)) field("move", *list.move);
}

}  // namespace

std::string json_of(const List& list, bool is_indented) {
  Json json = list;
  json["format"] = kListFormat;
  try {
    return json.dump(is_indented ? 2 : -1) + "\n";
  } catch (const Json::type_error&) {
    throw xseg::Error("a ring's key prefixes and addresses have to be UTF-8");
  }
}

List list_from_json(std::string_view text, const std::string& source) {
  std::optional<std::string> damage;
  try {
    const Json json = Json::parse(text);
    uint64_t format = 0;
    Fields{.in = &json}("format", format);
    if (format != kListFormat) {
      throw xseg::Error(fmt::format(
          "the ring's list in {} has format {}, and this release knows only {}. Upgrade.", source,
          format, kListFormat));
    }
    List list = json.get<List>();
    damage = validation_error(list);
    if (!damage) return list;
  } catch (const Json::parse_error& error) {
    damage = fmt::format("it is not JSON, from byte {} on", error.byte);
  } catch (const Json::out_of_range&) {
    damage = "a number is too large";
  } catch (const std::invalid_argument& error) {
    damage = error.what();
  }
  throw xseg::Error(
      fmt::format("the ring's list in {} is damaged: {}. Put a good copy back, or stop every node "
                  "and remove it.",
                  source, *damage));
}

}  // namespace ring
