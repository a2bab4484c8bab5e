#pragma once

#include <list>

#include "peers/proxy/dumps/dump.hpp"

namespace proxy {

// The dumps in progress, found by the cursors of their scans. It is thread-safe.
//
// A cursor is valid for one page, so a lost page shows as an error and never as a gap. The proxy is
// not told when a client disconnects. So a dump that nobody reads ends after a timeout, or sooner
// if the table is full.
class DumpTable {
 public:
  explicit DumpTable(const BackendSet& backends);

  // `start` and `next_page` answer a scan. The result's value is written into `room`, which has at
  // least ScanPage::kLeastRoom bytes. It is a page, which may be empty, or the line of a
  // kServerError.
  xseg::Result start(std::optional<uint64_t> most_cold, std::span<char> room, xseg::Seconds now);
  xseg::Result next_page(uint64_t cursor, std::span<char> room, xseg::Seconds now);
  // False if `next_page` would give an empty page that is not the last.
  bool has_page_ready(uint64_t cursor);

  // Ends the dumps that have timed out, and frees finished ones. Call it periodically.
  void expire_idle(xseg::Seconds now);

 private:
  struct Entry {
    bool is_finished() const { return cursor == 0 && dump->has_ended(); }

    uint64_t cursor;  // Zero once the dump is cancelled or done.
    xseg::Seconds last_asked;
    std::unique_ptr<Dump> dump;
  };

  bool make_space(xseg::Seconds now);
  static void retire(Entry& entry);

  const BackendSet& backends_;
  std::mutex mutex_;
  std::list<Entry> entries_;
  uint64_t last_cursor_;  // Starts at random, so that a cursor from another run never matches.
};

}  // namespace proxy
