// Prints the samples a second of IT++'s TDL_Channel, FIR method. Arguments: Doppler over sample rate, then a
// delay in samples and a power in dB for each tap. IT++ rounds the delays.
#include <chrono>
#include <cstdlib>
#include <iostream>
#include <itpp/itcomm.h>

int main(int argc, char **argv) {
  const int taps = (argc - 2) / 2, block = 16384, blocks = 100;
  itpp::vec delays(taps), powers_db(taps);
  for (int tap = 0; tap < taps; tap++) {
    delays(tap) = std::atof(argv[2 + 2 * tap]);
    powers_db(tap) = std::atof(argv[3 + 2 * tap]);
  }
  itpp::TDL_Channel channel(itpp::Channel_Specification(powers_db, delays), 1.0);
  channel.set_norm_doppler(std::atof(argv[1]));
  channel.set_correlated_method(itpp::FIR);
  itpp::cvec x = itpp::randn_c(block), y;
  channel.filter(x, y);
  const auto start = std::chrono::steady_clock::now();
  for (int n = 0; n < blocks; n++) channel.filter(x, y);
  std::cout << block * blocks / std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count() << "\n";
}
