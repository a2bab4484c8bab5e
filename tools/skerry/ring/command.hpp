#pragma once

namespace skerry::ring_tool {

// The whole of `skerry ring`. Its arguments start with the word "ring".
int run(int argc, char** argv);

}  // namespace skerry::ring_tool
