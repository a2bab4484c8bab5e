#include "peers/proxy/dumps/dump.hpp"

#include <poll.h>

#include <fmt/format.h>

namespace proxy {
namespace {

constexpr size_t kQueuedItems = 8192;
constexpr std::chrono::seconds kDumpTimeout(30);
constexpr int kPollMilliseconds = 20;

}  // namespace

Dump::Dump(const Fleet& fleet, xseg::Seconds now, std::optional<uint64_t> most_cold)
    : walk_(fleet, now, *this), thread_([this, most_cold] { run(most_cold); }) {}

bool Dump::has_page_ready() const {
  const std::lock_guard lock(mutex_);
  return has_ended_ || !queue_.empty();
}

bool Dump::fill(items::ScanPage& page) {
  const std::lock_guard lock(mutex_);
  if (!failure_.empty()) throw xseg::Error(failure_);
  while (!queue_.empty() && page.add(queue_.front().first, queue_.front().second)) {
    queue_.pop_front();
  }
  has_room_.notify_one();
  return !has_ended_ || !queue_.empty();
}

void Dump::cancel() {
  const std::lock_guard lock(mutex_);
  is_cancelled_ = true;
  has_room_.notify_one();
}

bool Dump::has_ended() const {
  const std::lock_guard lock(mutex_);
  return has_ended_;
}

void Dump::run(std::optional<uint64_t> most_cold) {
  std::string failure;
  try {
    const KeyWalk::Visitor visit = std::bind_front(&Dump::push, this);
    if (most_cold) {
      walk_.visit_cold(*most_cold, visit);
    } else {
      walk_.visit_all(visit);
    }
  } catch (const xseg::Error& error) {
    failure = error.what();
  }
  const std::lock_guard lock(mutex_);
  failure_ = std::move(failure);
  has_ended_ = true;
}

void Dump::push(const items::ScannedItem& item, std::string_view key) {
  between_steps();
  std::unique_lock lock(mutex_);
  has_room_.wait(lock, [this] { return is_cancelled_ || queue_.size() < kQueuedItems; });
  queue_.emplace_back(item, key);
}

void Dump::between_steps() {
  const std::lock_guard lock(mutex_);
  if (is_cancelled_) throw xseg::Error("the dump was cancelled");
}

bool Dump::wait(Clock::time_point since, const std::vector<int>& readable) {
  between_steps();
  if (Clock::now() - since >= kDumpTimeout) return false;
  std::vector<pollfd> watched;
  watched.reserve(readable.size());
  for (const int fd : readable) watched.push_back({fd, POLLIN, 0});
  ::poll(watched.data(), watched.size(), kPollMilliseconds);
  return true;
}

std::string Dump::timeout_text() const { return fmt::format("{} s", kDumpTimeout.count()); }

}  // namespace proxy
