#include "peers/proxy/record/debts.hpp"

#include "xtypes/commit.hpp"

namespace proxy {
namespace {

void read_keys(const DebtPage& page, std::vector<std::string>& keys) {
  std::string_view rest(page.keys.data(), std::min<size_t>(page.used, page.keys.size()));
  while (!rest.empty()) {
    const std::string_view key = rest.substr(1, static_cast<uint8_t>(rest.front()));
    rest.remove_prefix(1 + key.size());
    if (!key.empty()) keys.emplace_back(key);
  }
}

}  // namespace

Debts::Debts(std::span<ServerRecord> accounts, std::span<DebtPage> pages)
    : accounts_(accounts), books_(accounts.size()), most_for_strangers_(pages.size() / 4) {
  for (DebtPage& page : pages) {
    if (page.owner == 0 || page.owner > books_.size()) {
      free_.push_back(&page);
    } else {
      books_[page.owner - 1].pages.push_back(&page);
    }
  }
}

void Debts::add(ServerId account, std::string_view key) {
  const Book& book = books_[account];
  const bool has_room = book.pages.size() > (book.has_presented ? 1U : 0U) &&
                        book.pages.back()->used + key.size() < book.pages.back()->keys.size();
  if (accounts_[account].flush == FlushDebt::kRequired) return;
  if (!has_room && !add_page(account)) return;
  DebtPage& page = *book.pages.back();
  page.keys[page.used] = static_cast<char>(key.size());
  key.copy(&page.keys[page.used + 1], key.size());
  xtypes::commit(page.used, page.used + 1 + static_cast<uint32_t>(key.size()));
}

void Debts::require_flush(ServerId account) {
  xtypes::commit(accounts_[account].flush, FlushDebt::kRequired);
  while (!books_[account].pages.empty()) free_oldest(books_[account]);
}

std::vector<std::string> Debts::all_keys(ServerId account) const {
  std::vector<std::string> keys;
  for (const DebtPage* const page : books_[account].pages) read_keys(*page, keys);
  return keys;
}

std::vector<std::string> Debts::present(ServerId account) {
  Book& book = books_[account];
  book.has_presented = true;
  std::vector<std::string> keys;
  read_keys(*book.pages.front(), keys);
  return keys;
}

// The account may have overflowed since.
void Debts::settle(ServerId account) {
  if (books_[account].has_presented) free_oldest(books_[account]);
}

// False if this account has overflowed instead.
bool Debts::add_page(ServerId account) {
  const bool is_at_limit =
      account == RecordHeader::kStrangers && pages_of(account) >= most_for_strangers_;
  if (is_at_limit || free_.empty()) {
    const auto largest =
        std::ranges::max_element(books_, {}, [](const Book& book) { return book.pages.size(); });
    const auto loser = is_at_limit ? account : static_cast<ServerId>(largest - books_.begin());
    require_flush(loser);
    ++overflows_;
    if (loser == account) return false;
  }
  DebtPage& page = *free_.back();
  free_.pop_back();
  page.used = 0;
  xtypes::commit(page.owner, account + 1U);
  books_[account].pages.push_back(&page);
  return true;
}

void Debts::free_oldest(Book& book) {
  xtypes::commit(book.pages.front()->owner, 0);
  free_.push_back(book.pages.front());
  book.pages.pop_front();
  book.has_presented = false;
}

}  // namespace proxy
