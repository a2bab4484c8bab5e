#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>

#include "xseg/binding.hpp"

namespace synapsed {

// Reserves link numbers for their senders, so that a number keeps its meaning when another bridge
// takes the port. It is stored in the segment's file "<port>.links", which lasts as long as the
// port.
//
// A method that fails throws xseg::Error, and has changed nothing.
class LinkFile {
 public:
  // By link number: the Connection::sender that dialed in, or an empty text if this side dialed.
  using Senders = std::map<uint16_t, std::string>;

  explicit LinkFile(const xseg::Binding& binding);

  const Senders& senders() const { return senders_; }
  // Reserves a number for a sender, or with std::nullopt frees it.
  void set(uint16_t number, const std::optional<std::string>& sender);

 private:
  const xseg::Directory& directory_;
  std::string file_;
  Senders senders_;
};

}  // namespace synapsed
