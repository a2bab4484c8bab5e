#pragma once

#include <list>

#include "peers/proxy/dumps/dump.hpp"

namespace proxy {

// The dumps under way, by the cursors of their scans. Any proxy thread may call.
//
// A cursor is good for one page, so a page that was lost shows as an error, and never as a gap.
// Nobody says when a client has gone. So a dump that is not asked for a page ends after a while, or
// sooner if another needs its place.
class DumpTable {
 public:
  explicit DumpTable(const BackendSet& backends);

  // These two answer a scan. The value of the result is in `room`: a page, which may have no items,
  // or the line of a kServerError. The room has at least ScanPage::kLeastRoom bytes.
  xseg::Result start(std::optional<uint64_t> most_cold, std::span<char> room, xseg::Seconds now);
  xseg::Result next_page(uint64_t cursor, std::span<char> room, xseg::Seconds now);
  // False if `next_page` would give an empty page that is not the last.
  bool has_page_ready(uint64_t cursor);

  // Call it now and then.
  void expire_idle(xseg::Seconds now);

 private:
  struct Entry {
    bool is_finished() const { return cursor == 0 && dump->has_ended(); }

    uint64_t cursor;  // Zero once it is cancelled or done.
    xseg::Seconds last_asked;
    std::unique_ptr<Dump> dump;
  };

  bool make_space(xseg::Seconds now);
  static void retire(Entry& entry);

  const BackendSet& backends_;
  std::mutex mutex_;
  std::list<Entry> entries_;
  uint64_t last_cursor_;  // It starts at random, so that no cursor of another run is taken.
};

}  // namespace proxy
