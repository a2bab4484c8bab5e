#pragma once

#include <vector>

#include "peers/common/items/settings.hpp"
#include "peers/common/net/settings.hpp"

namespace frontend {

struct Settings {
  std::vector<int> listeners;  // Descriptors that the process inherited.
  size_t max_connections = net::kDefaultMaxConnections;
  size_t largest_value = items::kDefaultLargestValue;
};

}  // namespace frontend
