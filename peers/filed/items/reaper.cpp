#include "peers/filed/items/reaper.hpp"

#include <algorithm>

namespace filed {
namespace {

constexpr xseg::Seconds kNothingDue = UINT32_MAX;
// The oldest eighth of a sample is evicted. A folder is a fair sample, as hashes choose it.
constexpr size_t kSample = 512;
constexpr size_t kShare = 8;

}  // namespace

Reaper::Reaper(ItemFiles& files, const xseg::Segment& segment, ExpiryOf expiry_of)
    : files_(files),
      segment_(segment),
      expiry_of_(std::move(expiry_of)),
      thread_([this](const std::stop_token& stop) { run(stop); }) {}

void Reaper::schedule(unsigned folder, xseg::Seconds expiry) {
  if (expiry == xseg::kNever) return;
  xseg::Seconds due = due_[folder];
  while (expiry < due && !due_[folder].compare_exchange_weak(due, expiry)) continue;
}

bool Reaper::evict() {
  const std::lock_guard lock(victims_mutex_);
  if (victims_.empty()) choose_victims();
  if (victims_.empty()) return false;
  const Victim victim = std::move(victims_.back());
  victims_.pop_back();
  const std::lock_guard file_lock(files_.lock_of(victim.path));
  if (files_.modified_ns(victim.path) != victim.time) return true;
  const Status status = files_.remove(victim.path);
  if (status == Status::kOk) ++evicted_;
  return status == Status::kOk || status == Status::kNotFound;
}

// The thread sleeps nine times as long as it works, so it takes at most a tenth of a core.
void Reaper::run(const std::stop_token& stop) {
  std::mutex mutex;
  std::unique_lock lock(mutex);
  std::condition_variable_any never;
  const auto sleep = [&](std::chrono::nanoseconds time) {
    never.wait_for(lock, stop, time, [] { return false; });
  };
  for (; !stop.stop_requested(); sleep(std::chrono::seconds(1))) {
    for (unsigned folder = 0; folder < ItemFiles::kFolders; ++folder) {
      if (due_[folder] > segment_.now()) continue;
      const int64_t start_ns = segment_.now_ns();
      sweep(folder, stop);
      sleep(9 * std::chrono::nanoseconds(segment_.now_ns() - start_ns));
    }
  }
}

void Reaper::sweep(unsigned folder, const std::stop_token& stop) {
  due_[folder] = kNothingDue;
  for (const ItemFiles::Path& path : files_.paths_in(folder)) {
    if (stop.stop_requested()) return;
    const std::lock_guard lock(files_.lock_of(path));
    ItemHeader header;
    if (files_.load_header(path, header) != Status::kOk) continue;
    if (const xseg::Seconds end = expiry_of_(header); !xtypes::has_expired(end, segment_.now())) {
      schedule(folder, end);
    } else if (files_.remove(path) == Status::kOk) {
      ++reclaimed_;
    }
  }
}

void Reaper::choose_victims() {
  for (unsigned i = 0; i < ItemFiles::kFolders && victims_.size() < kSample; ++i) {
    for (ItemFiles::Path& path : files_.paths_in(next_folder_++ % ItemFiles::kFolders)) {
      const int64_t time = files_.modified_ns(path);
      victims_.push_back({time, std::move(path)});
    }
  }
  std::ranges::sort(victims_, std::greater(), &Victim::time);
  victims_.erase(victims_.begin(),
                 victims_.end() - static_cast<ptrdiff_t>((victims_.size() + kShare - 1) / kShare));
  victims_.shrink_to_fit();
}

}  // namespace filed
