#include "peers/common/ring_store/store.hpp"

#include <cassert>

#include "peers/common/ring/flaws.hpp"
#include "peers/common/ring/list_json.hpp"
#include "peers/common/ring_store/etcd_store.hpp"
#include "peers/common/ring_store/file_store.hpp"
#include "xseg/command_line.hpp"

namespace ring {

std::unique_ptr<Store> Store::open(const StoreSettings& settings) {
  if (settings.place.starts_with(kFileScheme)) return std::make_unique<FileStore>(settings);
  if (settings.place.starts_with(kEtcdScheme)) return std::make_unique<EtcdStore>(settings);
  throw xseg::UsageError(xseg::quoted(settings.place) +
                         " names no store. Give file:PATH or etcd://HOST:PORT/NAME.");
}

std::shared_ptr<const List> Store::load() {
  has_loaded_ = false;
  if (std::string text = read(); text != text_) {
    list_ = text.empty() ? nullptr : std::make_shared<const List>(list_from_json(text, name_));
    text_ = std::move(text);
  }
  has_loaded_ = true;
  return list_;
}

bool Store::is_next(const List& list) const {
  return list_ ? list.ring == list_->ring && list.version == list_->version + 1 : list.version == 1;
}

bool Store::compare_and_swap(const List& list) {
  assert(!flaw_in(list));
  try {
    if (!has_loaded_ || !is_next(list)) load();
  } catch (const xseg::Error& error) {
    throw NotStored(error.what());
  }
  has_loaded_ = false;
  return is_next(list) && replace(text_, json_of(list, indents_));
}

}  // namespace ring
