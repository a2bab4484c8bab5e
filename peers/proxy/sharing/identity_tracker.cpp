#include "peers/proxy/sharing/identity_tracker.hpp"

#include <utility>

#include "peers/proxy/sharing/transitions.hpp"

namespace proxy::sharing {
namespace {

// How long a name may still lead to the memcached that another proxy has replaced.
constexpr int64_t kStaleAddressNs = 30'000'000'000;

}  // namespace

void IdentityTracker::note(const Identity& identity, int64_t now_ns) {
  const uint64_t before = std::exchange(recorded_, identity.id);
  if (before == recorded_) return;
  if (before != Identity::kRetired) superseded_ = before;
  superseded_ns_ = now_ns;
}

bool IdentityTracker::is_superseded(const Observation& seen, int64_t now_ns) const {
  return seen.id != 0 && seen.id == superseded_ && seen.id != recorded_ &&
         now_ns - superseded_ns_ < kStaleAddressNs;
}

// A move is first announced at the old location, which may be all that the other proxies know.
std::optional<std::string> IdentityTracker::relocate(const Context& context, uint64_t revision) {
  const Observation& seen = context.seen;
  const Identity& identity = context.server.identity;
  if (!new_location_.empty() && seen.contact != Contact::kUnknown)
    retire(context, std::exchange(new_location_, {}), revision);
  if (seen.location == identity.location || identity.id == 0 || matched_ == identity.id)
    return std::nullopt;
  if (seen.contact == Contact::kAnswers && seen.revision < retired_revision_) return std::nullopt;

  const bool is_another = seen.id != 0 && seen.id != identity.id;
  if (context.has_newest_list && matched_ == 0) {
    if (!is_another) return std::nullopt;
    new_location_ = seen.location;
  } else if (!is_another && (seen.id != 0 || seen.readiness != Readiness::kFailed)) {
    return std::nullopt;
  }
  return identity.location;
}

void IdentityTracker::record(const Context& context) {
  const Observation& seen = context.seen;
  Identity& identity = context.server.identity;
  if (seen.id == 0 || !new_location_.empty()) return;
  if (identity.id == 0 || seen.id == identity.id) {
    if (identity.id == 0 || (context.has_newest_list && seen.location != identity.location))
      identity = {context.state.tick(context.now_ns), seen.id, seen.location};
    matched_ = seen.id;
    return;
  }
  const bool is_stale = seen.location == identity.location ? is_superseded(seen, context.now_ns)
                                                           : matched_ != identity.id;
  if (is_stale || !seen.may_be_new) return;
  identity = {context.state.tick(context.now_ns), seen.id, seen.location};
  eject(context.state, context.server, context.now_ns);
  if (!seen.is_empty) require_flush(context.state, context.server, context.now_ns);
}

void IdentityTracker::retire(const Context& context, const std::string& location,
                             uint64_t revision) {
  Identity& identity = context.server.identity;
  matched_ = identity.id;
  identity = {context.state.tick(context.now_ns), Identity::kRetired, location};
  recorded_ = Identity::kRetired;  // This proxy's own address is not the stale one.
  retired_revision_ = revision + 1;
  eject(context.state, context.server, context.now_ns);
}

}  // namespace proxy::sharing
