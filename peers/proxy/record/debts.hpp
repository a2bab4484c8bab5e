#pragma once

#include <deque>
#include <span>
#include <string>
#include <vector>

#include "peers/proxy/record/layout.hpp"

namespace proxy {

// The keys that have to be deleted from each server, in the record's pages. One thread at a time.
//
// When the pages run out, the account with the most overflows: it owes a flush instead.
class Debts {
 public:
  Debts(std::span<ServerRecord> accounts, std::span<DebtPage> pages);

  void add(ServerId account, std::string_view key);
  // A flush settles all keys, so they are dropped.
  void require_flush(ServerId account);

  size_t pages_of(ServerId account) const { return books_[account].pages.size(); }
  std::vector<std::string> all_keys(ServerId account) const;
  // The keys of the oldest page, which there must be. It takes no more, and `settle` then frees it.
  std::vector<std::string> present(ServerId account);
  void settle(ServerId account);

  size_t overflows() const { return overflows_; }

 private:
  struct Book {
    std::deque<DebtPage*> pages;
    bool has_presented = false;
  };

  bool add_page(ServerId account);
  void free_oldest(Book& book);

  std::span<ServerRecord> accounts_;
  std::vector<Book> books_;
  std::vector<DebtPage*> free_;
  size_t most_for_strangers_;
  size_t overflows_ = 0;
};

}  // namespace proxy
