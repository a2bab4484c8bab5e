#include "peers/synapsed/link_numbers.hpp"

#include "peers/common/links/topics.hpp"
#include "peers/synapsed/settings.hpp"

namespace synapsed {

std::optional<uint16_t> LinkNumbers::take_for(const std::string& sender, bool may_be_zero) {
  const std::lock_guard lock(mutex_);
  for (const auto& [number, owner] : used_) {
    if (owner == sender) return number;
  }
  if (used_.size() >= kMaxLinks) return std::nullopt;
  uint16_t number = may_be_zero && !used_.contains(0) ? 0 : links::kFirstAcceptedLink;
  while (used_.contains(number)) ++number;
  used_[number] = sender;
  return number;
}

void LinkNumbers::take(uint16_t number) {
  const std::lock_guard lock(mutex_);
  if (!used_.contains(number) && used_.size() >= kMaxLinks)
    throw xseg::Error("{} links is the most. Close one first.", kMaxLinks);
  // Of the dialed numbers, only 0 could go to an accepted link.
  if (number == 0) file_.set(0, "");
  used_[number].clear();
}

bool LinkNumbers::release(uint16_t number) {
  const std::lock_guard lock(mutex_);
  if (file_.senders().contains(number)) return false;
  used_.erase(number);
  return true;
}

void LinkNumbers::set(uint16_t number, const std::optional<std::string>& sender) {
  const std::lock_guard lock(mutex_);
  file_.set(number, sender);
}

LinkFile::Senders LinkNumbers::reserved() const {
  const std::lock_guard lock(mutex_);
  return file_.senders();
}

}  // namespace synapsed
