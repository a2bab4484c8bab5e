#include "peers/proxy/record/invalidations.hpp"

#include "xtypes/commit.hpp"

namespace proxy {
namespace {

void read_keys(const KeyPage& page, std::vector<std::string>& keys) {
  std::string_view rest(page.keys.data(), std::min<size_t>(page.used, page.keys.size()));
  while (!rest.empty()) {
    const std::string_view key = rest.substr(1, static_cast<uint8_t>(rest.front()));
    rest.remove_prefix(1 + key.size());
    if (!key.empty()) keys.emplace_back(key);
  }
}

}  // namespace

InvalidationQueues::InvalidationQueues(std::span<BackendRecord> backends, std::span<KeyPage> pages)
    : backends_(backends), queues_(backends.size()) {
  for (KeyPage& page : pages) {
    if (page.owner == 0 || page.owner > queues_.size()) {
      free_.push_back(&page);
    } else {
      queues_[page.owner - 1].pages.push_back(&page);
    }
  }
}

void InvalidationQueues::add(BackendId id, std::string_view key) {
  const Queue& queue = queues_[id];
  const bool has_space = queue.pages.size() > (queue.is_page_taken ? 1U : 0U) &&
                         queue.pages.back()->used + key.size() < queue.pages.back()->keys.size();
  if (backends_[id].flush == PendingFlush::kRequired) return;
  if (!has_space && !add_page(id)) return;
  KeyPage& page = *queue.pages.back();
  page.keys[page.used] = static_cast<char>(key.size());
  key.copy(&page.keys[page.used + 1], key.size());
  xtypes::commit(page.used, page.used + 1 + static_cast<uint32_t>(key.size()));
}

void InvalidationQueues::require_flush(BackendId id) {
  xtypes::commit(backends_[id].flush, PendingFlush::kRequired);
  while (!queues_[id].pages.empty()) free_oldest(queues_[id]);
}

std::vector<std::string> InvalidationQueues::take_page(BackendId id) {
  Queue& queue = queues_[id];
  queue.is_page_taken = !queue.pages.empty();
  std::vector<std::string> keys;
  if (queue.is_page_taken) read_keys(*queue.pages.front(), keys);
  return keys;
}

// The queue may have overflowed since `take_page`, and then the page is already free.
void InvalidationQueues::release_page(BackendId id) {
  if (queues_[id].is_page_taken) free_oldest(queues_[id]);
}

// Returns false if this queue has overflowed instead of getting a page.
bool InvalidationQueues::add_page(BackendId id) {
  if (free_.empty()) {
    const auto largest = std::ranges::max_element(
        queues_, {}, [](const Queue& queue) { return queue.pages.size(); });
    const auto victim = static_cast<BackendId>(largest - queues_.begin());
    require_flush(victim);
    ++overflows_;
    if (victim == id) return false;
  }
  KeyPage& page = *free_.back();
  free_.pop_back();
  page.used = 0;
  xtypes::commit(page.owner, id + 1U);
  queues_[id].pages.push_back(&page);
  return true;
}

void InvalidationQueues::free_oldest(Queue& queue) {
  xtypes::commit(queue.pages.front()->owner, 0);
  free_.push_back(queue.pages.front());
  queue.pages.pop_front();
  queue.is_page_taken = false;
}

}  // namespace proxy
