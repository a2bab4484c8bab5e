#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>

#include "xseg/binding.hpp"

namespace synapsed {

// The link numbers that must keep their meaning when another bridge takes the port, and whose they
// are. They are in the segment's file "<port>.links", which lasts as long as the port.
//
// Each call throws xseg::Error if it fails, and has then changed nothing.
class LinkFile {
 public:
  // By number: the Connection::sender that dialed in, or an empty one if this side dialed.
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
