#include "peers/frontend/accounts/policy.hpp"

#include "peers/common/items/topics.hpp"
#include "peers/common/memcached/words.hpp"

namespace frontend {
namespace {

constexpr std::string_view kDeniedWrite = "CLIENT_ERROR access denied: this login is read-only";
constexpr std::string_view kDeniedKey =
    "CLIENT_ERROR access denied: this login is limited to its key prefixes";
constexpr std::string_view kDeniedAdmin =
    "CLIENT_ERROR access denied: this login has no admin commands";

// A command's first words. An empty word matches only a missing one, and "*" matches any.
struct AdminRule {
  std::array<std::string_view, 3> words;
  AdminClass admin_class;
};

// The dumps and `stats sizes` are reports because their scans pass through `readable_part`.
constexpr auto kAdminRules = std::to_array<AdminRule>({
    {{"config", "get", "cluster"}, AdminClass::kOpen},
    {{"stats"}, AdminClass::kReports},
    {{"stats", "settings"}, AdminClass::kReports},
    {{"stats", "items"}, AdminClass::kReports},
    {{"stats", "slabs"}, AdminClass::kReports},
    {{"stats", "extstore"}, AdminClass::kReports},
    {{"stats", "sizes"}, AdminClass::kReports},
    {{"stats", "cachedump", "*"}, AdminClass::kReports},
    {{"lru_crawler", "metadump", "*"}, AdminClass::kReports},
    {{"lru_crawler", "mgdump", "*"}, AdminClass::kReports},
    {{"stats", "conns"}, AdminClass::kShowsAll},
    {{"stats", "reserves"}, AdminClass::kShowsAll},
    {{"stats", "detail", "dump"}, AdminClass::kShowsAll},
    {{"watch", "*", "*"}, AdminClass::kShowsAll},
});

// kCompete alone asks for no change: Login::attach_rights takes it out of a read-only login's
// request.
bool only_reads(const xseg::Command& get) {
  constexpr uint32_t kHarmless =
      xseg::kCompete | xseg::kNoValue | xseg::kNotARead | xseg::kWithExpiry | xseg::kStrong;
  return (get.options & ~kHarmless) == 0 && get.refresh_before == xseg::kNever;
}

}  // namespace

AdminClass class_of_admin(std::string_view command) {
  const memcached::Arguments words(command);
  for (const AdminRule& rule : kAdminRules) {
    const auto matches = [&](size_t i) {
      return rule.words[i] == "*" || rule.words[i] == words[i];
    };
    if (matches(0) && matches(1) && matches(2)) return rule.admin_class;
  }
  return AdminClass::kFullRights;
}

std::string_view refusal_of(const acl::Rights& rights, AdminClass admin_class) {
  if (admin_class >= AdminClass::kReports && !rights.is_admin) return kDeniedAdmin;
  if (admin_class >= AdminClass::kShowsAll && !rights.has_all_keys) return kDeniedKey;
  return admin_class >= AdminClass::kFullRights && rights.is_read_only ? kDeniedWrite : "";
}

std::string_view refusal_of(const acl::Rights& rights, const xseg::Command& command) {
  using xseg::Op;
  switch (command.op) {
    case Op::kGet:
      if (rights.is_read_only && !only_reads(command)) return kDeniedWrite;
      break;
    case Op::kGetAndTouch:
    case Op::kTouch:
    case Op::kSet:
    case Op::kAdd:
    case Op::kReplace:
    case Op::kAppend:
    case Op::kPrepend:
    case Op::kCompareAndSwap:
    case Op::kDelete:
    case Op::kIncrement:
    case Op::kDecrement:
    case Op::kFlushPrefix:
      if (rights.is_read_only) return kDeniedWrite;
      break;
    default:
      return refusal_of(rights, AdminClass::kFullRights);
  }
  return rights.may_read(command.key) ? std::string_view() : kDeniedKey;
}

std::string readable_part(const acl::Rights& rights, std::string_view page) {
  std::string room(page.size() + items::ScanPage::kLeastRoom, '\0');
  items::ScanPage part(room);
  const uint64_t cursor =
      items::ScanPage::read(page, [&](const items::ScannedItem& item, std::string_view key) {
        if (rights.may_read(key)) part.add(item, key);
      });
  room.resize(part.finish(cursor).size());
  return room;
}

}  // namespace frontend
