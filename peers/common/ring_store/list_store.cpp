#include "peers/common/ring_store/list_store.hpp"

#include <cassert>

#include "peers/common/ring/list_json.hpp"
#include "peers/common/ring/validation.hpp"
#include "xseg/command_line.hpp"

namespace ring {

std::unique_ptr<ListStore> ListStore::open(const ListStoreSettings& settings) {
  if (settings.location.starts_with(kFileScheme)) return open_file_store(settings);
  if (settings.location.starts_with(kEtcdScheme)) return open_etcd_store(settings);
  throw xseg::UsageError(xseg::quoted(settings.location) +
                         " names no store. Give file:PATH or etcd://HOST:PORT/NAME.");
}

std::shared_ptr<const List> ListStore::load() {
  has_loaded_ = false;
  if (std::string text = read(); text != text_) {
    list_ = text.empty() ? nullptr : std::make_shared<const List>(list_from_json(text, name_));
    text_ = std::move(text);
  }
  has_loaded_ = true;
  return list_;
}

bool ListStore::is_next(const List& list) const {
  return list_ ? list.ring == list_->ring && list.version == list_->version + 1 : list.version == 1;
}

bool ListStore::compare_and_swap(const List& list) {
  assert(!validation_error(list));
  try {
    if (!has_loaded_ || !is_next(list)) load();
  } catch (const xseg::Error& error) {
    throw NotStored(error.what());
  }
  has_loaded_ = false;
  return is_next(list) && replace(text_, json_of(list, indents_));
}

}  // namespace ring
