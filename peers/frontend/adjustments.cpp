#include "peers/frontend/adjustments.hpp"

#include <chrono>

namespace frontend {

void Adjustments::set(std::string_view name, uint64_t value) {
  const std::lock_guard lock(mutex_);
  const std::chrono::nanoseconds now = std::chrono::steady_clock::now().time_since_epoch();
  take(name, {value, now.count()});
}

void Adjustments::merge(const Changes& changes) {
  const std::lock_guard lock(mutex_);
  for (const auto& [name, change] : changes) {
    const auto known = changes_.find(name);
    if (known == changes_.end() || known->second.when < change.when) take(name, change);
  }
}

Adjustments::Changes Adjustments::changes() const {
  const std::lock_guard lock(mutex_);
  return changes_;
}

uint64_t Adjustments::edition() const {
  const std::lock_guard lock(mutex_);
  return edition_;
}

void Adjustments::take(std::string_view name, Change change) {
  changes_[std::string(name)] = change;
  ++edition_;
  apply_(name, change.value);
}

}  // namespace frontend
