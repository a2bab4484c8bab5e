#include "peers/filed/store.hpp"

#include <fmt/format.h>

#include "xseg/log.hpp"
#include "xseg/os/process.hpp"

namespace filed {
namespace {

// Notes in the ledger that this run has begun, and returns the root.
Root& begin_run(Root& root, Sync sync) {
  Ledger ledger = root.ledger();
  const std::string boot = xseg::boot_id();
  if (ledger.items_may_be_unsynced && (boot.empty() || ledger.open_in_boot.view() != boot)) {
    xseg::log(xseg::Level::kWarning,
              "the items were not synced when the machine stopped, so they are dropped");
    ledger.flushed_up_to = ledger.cas_ceiling;
    ledger.items_may_be_unsynced = false;
  }
  ledger.items_may_be_unsynced |= sync == Sync::kNone;
  ledger.open_in_boot.assign(boot.empty() ? "unknown" : boot);
  if (root.save(ledger) != Status::kOk) {
    throw xseg::Error("cannot write to the store " + xseg::quoted(root.path()));
  }
  return root;
}

}  // namespace

Store::Store(Root& own_root, const Settings& own_settings, const xseg::Segment& segment,
             LossMarker& marker)
    : was_left_open(!own_root.ledger().open_in_boot.view().empty()),
      root(begin_run(own_root, own_settings.sync)),
      settings(own_settings),
      space(settings.most_bytes),
      objects(root, space, settings.is_direct, was_left_open, marker),
      items(root, space, settings.items, settings.sync != Sync::kNone, segment) {
  xseg::checked(::fsync(root.fd()), "sync " + xseg::quoted(root.path()));
}

void Store::close() {
  items.stop();
  Ledger ledger = root.ledger();
  Status status = objects.sync_all();
  if (status == Status::kOk && ledger.items_may_be_unsynced)
    status = status_of(::syncfs(root.fd()), "sync the store");
  if (status == Status::kOk) {
    ledger.open_in_boot = {};
    ledger.items_may_be_unsynced = false;
    root.save(ledger);
  }
  root.unlock();
  if (status == Status::kOk) return;
  throw xseg::Error(
      fmt::format("the store {} could not be synced ({}), so writes since the last flush that "
                  "succeeded may be lost",
                  xseg::quoted(root.path()), name_of(status)));
}

}  // namespace filed
