#include "peers/common/ring/list_json.hpp"

#include <charconv>
#include <map>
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

uint64_t hash_in(const std::string& digits, const char* name) {
  uint64_t number = 0;
  std::from_chars(digits.data(), digits.data() + digits.size(), number, 16);
  require_field(digits == fmt::format("{:016x}", number), name, "16 hexadecimal digits");
  return number;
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
    number = hash_in(digits, name);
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
NLOHMANN_JSON_SERIALIZE_ENUM(Liveness, {{Liveness::kLive, "live"},
                                        {Liveness::kSilent, "silent"},
                                        {Liveness::kPresumedDead, "presumed dead"},
                                        {Liveness::kDead, "dead"}})

// There are many cells, so each is an array. It leaves out the zeros at the end of the first hash,
// and the last two elements if they are empty.
void to_json(Json& json, const Cell& cell) {
  std::string first = fmt::format("{:016x}", cell.first);
  first.resize(std::max<size_t>(first.find_last_not_of('0') + 1, 1));
  json = Json::array({first, cell.holders, cell.changed});
  if (cell.is_moving() || cell.lost_in != 0) json.push_back(cell.target);
  if (cell.lost_in != 0) json.push_back(cell.lost_in);
}

void from_json(const Json& json, Cell& cell) {
  const auto require = [](bool is_valid) { require_field(is_valid, "cell", "in a cell's form"); };
  const auto number = [&](const Json& value, uint64_t most) {
    require(value.is_number_unsigned() && value <= most);
    return value.get<uint64_t>();
  };
  const auto holders = [&](const Json& values) {
    require(values.is_array() && values.size() <= Rules::kMaxCopies);
    Holders members;
    for (const Json& value : values)
      members.push_back(static_cast<uint16_t>(number(value, UINT16_MAX)));
    return members;
  };
  require(json.is_array() && json.size() >= 3 && json.size() <= 5 && json[0].is_string());
  std::string first = json[0];
  first.resize(std::max<size_t>(first.size(), 16), '0');
  cell = {hash_in(first, "cell"), holders(json[1]), number(json[2], kMaxVersion),
          json.size() > 3 ? holders(json[3]) : Holders(),
          json.size() > 4 ? number(json[4], kMaxVersion) : 0};
}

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
  field("name", contact.name);
  field("zone", contact.zone);
  field.hex("host", contact.host);
  field("weight", contact.weight);
}

void describe(const Fields& field, Instance& instance) {
  field("name", instance.name);
  field.hex("buyer", instance.requester);
  field("retired", instance.is_retired);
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
  field("name", former.name);
  field("zone", former.zone);
  field.hex("token", former.token);
  field("vacant", former.is_vacant);
}

void describe(const Fields& field, Member& member) {
  field("id", member.id);
  describe(field, member.contact);
  field.hex("last", member.last);
  field("leaving", member.is_leaving);
  field("admitted", member.admitted);
  field("liveness", member.liveness);
  field("failed_in", member.failed_in);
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
  field("copies", list.rules.copies);
  field("cells_per_node", list.rules.cells_per_node);
  field("cells", list.cells);
}

// In format 1 a member is master of the range up to its `last`. The next member has a copy of that
// from `backed_from` on.
std::vector<Cell> cells_of_format_1(const Json& members, Version version) {
  const auto hash_at = [&](size_t member, const char* name) {
    Hash hash = 0;
    Fields{.in = &members[member % members.size()]}.hex(name, hash);
    return hash;
  };
  std::map<Hash, std::pair<size_t, bool>> starts;  // The master, and whether it has a backup.
  for (size_t member = 0; member < members.size(); ++member) {
    starts[hash_at(member + members.size() - 1, "last") + 1] = {member, false};
    if (!Fields{.in = &members[member]}.get("backed_from").is_null())
      starts[hash_at(member, "backed_from")] = {member, true};
  }
  if (!starts.empty()) starts.emplace(0, starts.rbegin()->second);  // That range wraps.
  std::vector<Cell> cells;
  for (const auto& [first, start] : starts) {
    const auto [master, has_backup] = start;
    Holders& holders = cells.emplace_back(Cell{.first = first, .changed = version}).holders;
    holders.push_back(static_cast<uint16_t>(master));
    if (has_backup) holders.push_back(static_cast<uint16_t>((master + 1) % members.size()));
  }
  return cells;
}

// Adds the fields that format 1 lacks. Its move and its losses are of no use once its nodes have
// stopped.
void upgrade_from_format_1(Json& list) {
  const Fields field{.in = &list};
  const auto add_to_each = [&](const char* name, const Json& more) {
    require_field(field.get(name).is_array(), name, "a JSON array");
    for (Json& node : list[name]) {
      node["name"] = Json(Fields{.in = &node}.get("address"));
      node.update(more);
    }
  };
  const std::string none(16, '0');
  const Json contact{{"zone", ""}, {"host", none}, {"weight", 1U}};
  add_to_each("spares", contact);
  add_to_each("members", contact);
  add_to_each("members", {{"admitted", 1U}, {"liveness", Liveness::kLive}, {"failed_in", 0U}});
  add_to_each("seats", {{"zone", ""}, {"token", none}, {"vacant", false}});
  Version version = 0;
  field("version", version);
  list["copies"] = Rules().copies;
  list["cells_per_node"] = Rules().cells_per_node;
  list["cells"] = cells_of_format_1(list["members"], version);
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
    Json json = Json::parse(text);
    uint64_t format = 0;
    Fields{.in = &json}("format", format);
    if (format == 1) upgrade_from_format_1(json);
    if (format != 1 && format != kListFormat) {
      throw xseg::Error(fmt::format(
          "the ring's list in {} has format {}, and this release knows only 1 to {}. Upgrade.",
          source, format, kListFormat));
    }
    List list = json.get<List>();
    list.is_of_format_1 = format == 1;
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
