#include "tools/skerry/segment_watcher.hpp"

#include <fcntl.h>

#include <algorithm>

#include "peers/common/storage/store_identity.hpp"
#include "xseg/admin/supervision.hpp"
#include "xseg/layout/trace_file.hpp"
#include "xseg/os/file_status.hpp"
#include "xseg/os/retry.hpp"
#include "xseg/tables.hpp"
#include "xseg/transport/transport.hpp"

namespace skerry {
namespace {

using xseg::Directory;

constexpr std::chrono::seconds kRestoreTimeout{10};

xseg::Fd reopened(const xseg::Fd& held, const std::string& name) {
  const std::string path = "/proc/self/fd/" + std::to_string(held.get());
  return xseg::Fd(xseg::checked(::open(path.c_str(), O_RDWR | O_CLOEXEC), "open " + name));
}

bool is_dirty_file(const xseg::Fd& held, const std::string& name) {
  return S_ISREG(xseg::status_of(held.get(), name).st_mode) &&
         Directory::holds_dirty_data(reopened(held, name).get());
}

// Whether the loss of this file calls for a new segment. A peer recreates its own socket, and the
// clean files of a hand-started peer are not worth interrupting the server for.
bool is_needed_file(xseg::Control& control, const xseg::Fd& held, const std::string& name) {
  const size_t dot = name.rfind('.');
  if (dot == std::string::npos) {
    return name == Directory::kControlFile || name == xseg::Transport::kFile ||
           name == storage::kStoreFile || name == xseg::kSupervisorSocket;
  }
  if (!S_ISREG(xseg::status_of(held.get(), name).st_mode)) return false;
  const xseg::PortId port = find_port(control, name.substr(0, dot));
  return (port != xseg::PortId::kNone && control[port].is_supervised) || is_dirty_file(held, name);
}

// An unlinked file cannot be linked again, so its bytes are copied. Each chunk's old pages are
// freed before the chunk is written, so that the copy needs no extra space.
void restore_file(const Directory& directory, const xseg::Fd& held, const std::string& name) {
  if (directory.has_file(name)) return;
  const xseg::Fd from = reopened(held, name);
  // A cached that was started by hand takes a moment to see that the old segment has ended.
  const bool is_unused =
      xseg::retry_for(kRestoreTimeout, [&] { return !xseg::is_locked(from.get(), 0); });
  const bool may_free = is_unused && xseg::status_of(from.get(), name).st_nlink == 0;
  const std::string draft = name + Directory::kDraftEnding;
  directory.remove_file(draft);
  const xseg::Fd to = directory.create_file(draft);
  std::vector<char> chunk(size_t{1} << 20);
  for (off_t at = 0;; at += std::ssize(chunk)) {
    const auto size = static_cast<size_t>(
        xseg::checked(::pread(from.get(), chunk.data(), chunk.size(), at), "read " + name));
    if (size == 0) break;
    if (may_free) xseg::free_pages(from.get(), static_cast<size_t>(at), chunk.size());
    const bool is_written = xseg::retry_for(kRestoreTimeout, [&] {
      return ::pwrite(to.get(), chunk.data(), size, at) == static_cast<ssize_t>(size);
    });
    if (!is_written) xseg::throw_errno("restore " + directory.path(name));
  }
  directory.rename_file(draft, name);
}

}  // namespace

std::optional<std::string> SegmentWatcher::refresh(const xseg::Segment& segment) {
  const Directory& directory = segment.directory();
  std::optional<std::string> lost;
  std::erase_if(files_, [&](const auto& entry) {
    const auto& [name, held] = entry;
    const struct stat status = xseg::status_of(held.get(), name);
    if (status.st_nlink != 0) return false;
    if (Directory::was_removed_on_purpose(status.st_mode)) return true;
    if (is_needed_file(segment.control(), held, name)) {
      lost = directory.path(name);
      return false;
    }
    // A clean file stays open while a peer uses it, since it may yet become dirty.
    return directory.has_file(name) || !S_ISREG(status.st_mode) ||
           !xseg::is_locked(reopened(held, name).get(), 0);
  });
  if (!directory.is_in_place()) return directory.path();
  for (const std::string& name : doorbells_) {
    if (!directory.has_file(name) && errno == ENOENT) lost = directory.path(name);
  }
  open_new_files(directory);
  return lost;
}

void SegmentWatcher::open_new_files(const Directory& directory) {
  for (const std::string& name : directory.files()) {
    if (files_.contains(name) || doorbells_.contains(name) || name == xseg::TraceFile::kName ||
        name.ends_with(Directory::kDraftEnding)) {
      continue;
    }
    xseg::Fd held(::open(directory.short_path(name).c_str(), O_PATH | O_NOFOLLOW | O_CLOEXEC));
    if (held && S_ISFIFO(xseg::status_of(held.get(), name).st_mode)) {
      doorbells_.insert(name);
    } else if (held) {
      files_.emplace(name, std::move(held));
    }
  }
}

void SegmentWatcher::keep_only_persistent(const std::vector<std::string>& lasting) {
  doorbells_.clear();
  const bool keeps_store = has_dirty_data();
  std::erase_if(files_, [&](const auto& entry) {
    const auto& [name, held] = entry;
    if (name == storage::kStoreFile) return !keeps_store;
    return std::ranges::count(lasting, name) == 0 && !is_dirty_file(held, name);
  });
}

bool SegmentWatcher::has_dirty_data() const {
  return std::ranges::any_of(
      files_, [](const auto& entry) { return is_dirty_file(entry.second, entry.first); });
}

void SegmentWatcher::restore(const std::string& segment) {
  if (files_.empty()) return;
  const Directory directory = Directory::claim(segment);
  // The store's identity comes first, so that dirty data is never in the folder without it.
  if (const auto store = files_.extract(storage::kStoreFile))
    restore_file(directory, store.mapped(), store.key());
  for (const auto& [name, held] : std::exchange(files_, {})) restore_file(directory, held, name);
  open_new_files(directory);
  doorbells_.clear();  // Any FIFOs in the folder belong to the old segment.
}

}  // namespace skerry
