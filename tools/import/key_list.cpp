#include "tools/import/key_list.hpp"

#include "peers/common/memcached/blocking/listing.hpp"

namespace skerry::importer {

KeyList::KeyList(Server& source, Progress& progress, Patience& patience) {
  const auto on_suspend = std::signal(SIGTSTP, SIG_IGN);  // Ctrl-Z would hang the source.
  memcached::blocking::list_all_keys(
      source, patience,
      [&](const items::ScannedItem& item, std::string_view key) {
        progress.enter(Progress::Phase::kListing);
        file_.add(key, item.size);
        progress.count_listed();
      },
      [&] { progress.enter(Progress::Phase::kCrawlerBusy); });
  std::signal(SIGTSTP, on_suspend);
  file_.rewind();
}

std::optional<KeyList::Entry> KeyList::next() {
  Entry entry{};
  if (!file_.next(entry.key, entry.size)) return std::nullopt;
  return entry;
}

}  // namespace skerry::importer
