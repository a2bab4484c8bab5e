#include "peers/filed/store.hpp"

#include <fmt/format.h>

#include "xseg/log.hpp"
#include "xseg/os/process.hpp"

namespace filed {
namespace {

// Records in the superblock that the store is open, and returns `root`. Items that were unsynced
// when the machine stopped are dropped, since some of them may be stale.
StoreFolder& begin_run(StoreFolder& root, Sync sync) {
  Superblock superblock = root.superblock();
  const std::string boot = xseg::boot_id();
  if (superblock.items_may_be_unsynced &&
      (boot.empty() || superblock.open_in_boot.view() != boot)) {
    xseg::log(xseg::Level::kWarning,
              "the items were not synced when the machine stopped, so they are dropped");
    ItemStore::erase(root);
    superblock.flushed_up_to = superblock.cas_ceiling;
    superblock.items_may_be_unsynced = false;
  }
  superblock.items_may_be_unsynced |= sync == Sync::kNone;
  superblock.open_in_boot.assign(boot.empty() ? "unknown" : boot);
  root.save_or_throw(superblock);
  return root;
}

}  // namespace

Store::Store(StoreFolder& own_root, const Settings& own_settings, const xseg::Segment& segment,
             LossMarker& marker)
    : was_left_open(!own_root.superblock().open_in_boot.view().empty()),
      root(begin_run(own_root, own_settings.sync)),
      settings(own_settings),
      quota(settings.most_bytes),
      objects(root, quota, settings.is_direct, was_left_open, marker),
      items(root, quota, settings, segment) {}

void Store::close() {
  items.close();
  Superblock superblock = root.superblock();
  Status status = objects.sync_all();
  if (status == Status::kOk && superblock.items_may_be_unsynced)
    status = status_of(::syncfs(root.fd()), "sync the store");
  if (status == Status::kOk) {
    superblock.open_in_boot = {};
    superblock.items_may_be_unsynced = false;
    root.save(superblock);
  }
  root.unlock();
  if (status == Status::kOk) return;
  throw xseg::Error(
      fmt::format("the store {} could not be synced ({}), so writes since the last flush that "
                  "succeeded may be lost",
                  xseg::quoted(root.path()), name_of(status)));
}

}  // namespace filed
