#include "peers/cached/items_file.hpp"

#include <fmt/format.h>

#include "peers/common/items/store_file.hpp"
#include "xseg/log.hpp"
#include "xseg/os/error.hpp"

namespace cached {
namespace {

constexpr off_t kLockByte = 0;
// Work on the mapping holds up the process's other changes to its address space, and its end.
constexpr size_t kPieceBytes = size_t{8} << 20;

}  // namespace

ItemsFile::ItemsFile(xseg::Fd fd, Options options)
    : fd_(std::move(fd)), options_(std::move(options)), mapping_(fd_.get(), options_.bytes) {
  holds_cache_to_keep();
}

bool ItemsFile::holds_cache_to_keep() const {
  if (options_.starts_empty) return false;
  try {
    const auto seed = items::seed_of_store(fd_.get(), options_.bytes, options_.name);
    if (seed && *seed != options_.cache.hasher.seed) {
      throw xseg::Error(options_.name + " was made for a segment with another hash seed");
    }
    return seed.has_value();
  } catch (const xseg::Error& error) {
    throw xseg::Error(fmt::format("{}. To overwrite it, add --start-empty.", error.what()));
  }
}

xtypes::Xcache& ItemsFile::acquire() {
  xseg::lock_byte(fd_.get(), kLockByte);
  const bool keeps = holds_cache_to_keep();
  if (!keeps) xtypes::CacheHeader::of(mapping_.bytes()).discard();
  items::mark_in_use(fd_.get(), mapping_.bytes());
  cache_.emplace(mapping_.bytes(), options_.cache);
  xseg::log(xseg::Level::kInfo,
            (keeps ? "kept the items in " : "made an empty cache in ") + options_.name);

  background_ = std::jthread([this](const std::stop_token& stop) { bring_in(stop); });
  // Only at a first start is no client waiting.
  if (!keeps && !options_.starts_empty) background_.join();
  return *cache_;
}

void ItemsFile::bring_in(const std::stop_token& stop) const {
  if (!items::is_in_memory(fd_.get())) return;  // It would have every page written to the disk.
  for (std::span<std::byte> rest = mapping_.bytes(); !rest.empty() && !stop.stop_requested();) {
    const std::span<std::byte> piece = rest.first(std::min(rest.size(), kPieceBytes));
    xseg::prefault(piece);
    rest = rest.subspan(piece.size());
  }
}

// A disk takes its time, so a successor gets the lock first. Closing the file is then left to it.
void ItemsFile::close() {
  if (!cache_) return;
  xseg::unlock_byte(fd_.get(), kLockByte);
  background_ = {};
  if (xseg::is_locked(fd_.get(), kLockByte)) return;
  items::write_out(fd_.get(), mapping_.bytes());
  if (!xseg::try_lock_byte(fd_.get(), kLockByte)) return;
  items::mark_closed(fd_.get(), mapping_.bytes());
  xseg::unlock_byte(fd_.get(), kLockByte);
}

}  // namespace cached
