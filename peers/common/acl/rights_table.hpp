#pragma once

// How a login's rights reach a peer that acts for it, such as scriptd. The frontend numbers each
// set of rights, publishes that table as a file of the segment, and puts the number in each
// request's xseg::ItemPayload::rights.
//
// Invariants:
//  1. Zero means that the login may change every item.
//  2. Within a run, a number never gets a second meaning. So a reader may keep what it has read.
//  3. A number that its originator's file lacks grants nothing.

#include <map>
#include <memory>
#include <string>

#include "peers/common/acl/rights.hpp"
#include "xseg/binding.hpp"
#include "xseg/transport/endpoint.hpp"

namespace acl {

// The originator's side. One thread at a time may use it.
class RightsTable {
 public:
  static constexpr uint32_t kVersion = 1;

  // Starts the next generation. The entries of the current one stay in the file for one more
  // generation, for the requests that are in flight.
  void start_generation() { previous_ = std::exchange(current_, {}); }
  // Adds rights to this generation, and returns their number. `is_admin` is left out.
  uint32_t add(const Rights& rights);
  // Writes the run's file. Throws xseg::Error.
  void publish(const xseg::Binding& binding) const;

 private:
  using Numbers = std::map<std::string, uint32_t>;  // By the encoded rights.

  Numbers current_;
  Numbers previous_;
  uint32_t last_number_ = 0;
};

// The other peer's side, for one thread. It reads a file only for a number that is new to it.
class RightsReader {
 public:
  // `binding` must outlive it.
  explicit RightsReader(const xseg::Binding& binding) : binding_(binding) {}

  // Returns the rights of a request on items that `endpoint` holds, or null if it has all.
  std::shared_ptr<const Rights> rights_of(const xseg::Request& request,
                                          const xseg::Endpoint& endpoint);

 private:
  struct Table {
    uint32_t serial = 0;  // Of the run.
    bool has_warned = false;
    std::map<uint32_t, std::shared_ptr<const Rights>> rights{};
  };

  void read(xseg::RunId run, Table& table) const;

  const xseg::Binding& binding_;
  std::map<xseg::RunId, Table> tables_;
};

}  // namespace acl
