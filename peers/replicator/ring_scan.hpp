#pragma once

#include <map>

#include "peers/common/items/topics.hpp"
#include "peers/replicator/link_pool.hpp"

namespace replicator {

// Answers Op::kScanRing. It scans one member's cache after another, and lists the items in the
// cells that the member was master of when its turn came.
//
// A cell counts as listed only if the member held it from the first page of its cache to the last.
// Otherwise it is listed again, from its new master. So a scan misses no key that exists
// throughout, and repeats a key only if its cell moves meanwhile.
class RingScanner {
 public:
  RingScanner(PeerContext& peer, LinkPool& links) : peer_(peer), links_(links) {}

  // Answers with the next page of a scan. It fails if a member does not answer.
  Xjob<> answer(xseg::Request request);

 private:
  struct Scan {
    // Gives up the part of `ranges` that the member may have dropped since `version`, or is about
    // to drop.
    void follow(const ring::List& list);
    // Starts on a master of unlisted cells. It finds none while they are all moving away.
    void pick_member(const ring::List& list);
    // Adds to `listed` the items of the member's page that are in `ranges`, and goes past the page.
    void take_page(std::string_view page, items::ScanPage& listed);

    ring::RangeSet unlisted = ring::RangeSet().complement();
    ring::RangeSet ranges;  // The part of `unlisted` that `member` is listing.
    ring::Token member = 0;
    uint64_t cursor = 0;  // In the member's cache.
    ring::Version version = 0;
  };

  Xjob<xseg::Result> read_page(size_t member, uint64_t cursor, size_t room);
  // Keeps a scan until its next page is asked for, and returns that page's cursor.
  uint64_t suspend(Scan scan);
  // Returns a new scan if the cursor is zero, and nothing if it is unknown.
  std::optional<Scan> resume(uint64_t cursor);

  PeerContext& peer_;
  LinkPool& links_;
  // By cursor, so the oldest is first. A cursor works once, so that a request that is repeated
  // after its answer was lost cannot skip a page.
  std::map<uint64_t, Scan> suspended_;
  uint64_t last_cursor_ = 0;
};

}  // namespace replicator
