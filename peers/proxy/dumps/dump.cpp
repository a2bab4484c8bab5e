#include "peers/proxy/dumps/dump.hpp"

#include <poll.h>

#include <fmt/format.h>

namespace proxy {
namespace {

constexpr size_t kQueuedItems = 8192;
constexpr std::chrono::seconds kDumpTimeout(30);
constexpr int kPollMilliseconds = 20;

}  // namespace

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
  has_space_.notify_one();
  return !has_ended_ || !queue_.empty();
}

void Dump::run(std::stop_token stop) {
  stop_ = std::move(stop);
  try {
    lister_.list([this](const items::ScannedItem& item, std::string_view key) {
      check_interrupt();
      std::unique_lock lock(mutex_);
      has_space_.wait(lock, stop_, [this] { return queue_.size() < kQueuedItems; });
      queue_.emplace_back(item, key);
    });
  } catch (const xseg::Error& error) {
    const std::lock_guard lock(mutex_);
    failure_ = error.what();
  }
  has_ended_ = true;
}

void Dump::check_interrupt() {
  if (stop_.stop_requested()) throw xseg::Error("the dump was cancelled");
}

bool Dump::wait(Clock::time_point since, int fd) {
  check_interrupt();
  if (Clock::now() - since >= kDumpTimeout) return false;
  pollfd watched{fd, POLLIN, 0};
  ::poll(&watched, 1, kPollMilliseconds);
  return true;
}

std::string Dump::timeout_text() const { return fmt::format("{} s", kDumpTimeout.count()); }

}  // namespace proxy
