#pragma once

#include <optional>
#include <string>
#include <vector>

#include "peers/common/clients/address_table.hpp"
#include "xseg/loop.hpp"

namespace tap {

// Where a request comes from: a client's connection, or else the port that originated it.
struct Source {
  // The names under which a Sketch counts it. They are made without formatting, and point into it.
  std::string_view client() const;
  std::string_view connection() const;
  // These two turn such names into the text for a report.
  static std::string text_of_client(std::string_view name);
  static std::string text_of_connection(std::string_view name);

  clients::Address address{};
  std::string_view port{};  // Its name in parentheses. It is used if the address is unknown.
};

// Finds the sources of the requests that one thread holds.
class Sources {
 public:
  // The result is valid until the next call.
  Source of(const xseg::Request& request, xseg::Loop& loop);

 private:
  struct Originator {
    uint32_t serial;
    std::string port;
    clients::TableReader addresses;
  };

  std::vector<std::optional<Originator>> originators_;  // By run.
};

}  // namespace tap
