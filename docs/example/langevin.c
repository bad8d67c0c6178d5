/* Complex Langevin on a ring, by Euler steps in two angles. It prints its configurations as a history. */
#include <complex.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#define SITES 4
static const double tau = 0.1, kappa = 0.1, mu = 0.2;

static double normal(void) { return sqrt(-2 * log(1 - drand48())) * cos(2 * M_PI * drand48()); }

static void advance(double complex phi[SITES][2], double dt) {
    double complex z[SITES][3], p[SITES], q[SITES];
    for (int x = 0; x < SITES; x++) {
        z[x][0] = cexp(I * phi[x][0]), z[x][1] = cexp(I * phi[x][1]), z[x][2] = 1 / (z[x][0] * z[x][1]);
        p[x] = z[x][0] + z[x][1] + z[x][2], q[x] = 1 / z[x][0] + 1 / z[x][1] + 1 / z[x][2];
    }
    for (int x = 0; x < SITES; x++) {
        int left = (x + SITES - 1) % SITES, right = (x + 1) % SITES;
        double complex u = tau * (q[left] + q[right]) + kappa * exp(mu);
        double complex v = tau * (p[left] + p[right]) + kappa * exp(-mu), force[3];
        for (int k = 0; k < 3; k++) {
            double complex a = z[x][k], b = z[x][(k + 1) % 3], c = z[x][(k + 2) % 3];
            force[k] = I * (u * a - v / a + (a + b) / (a - b) + (a + c) / (a - c));
        }
        for (int k = 0; k < 2; k++) {
            /* The Haar measure has poles, so one step may move an angle by 0.5 at most. */
            double complex move = dt * (force[k] - force[2]);
            phi[x][k] += move / fmax(1, 2 * cabs(move)) + sqrt(2 * dt) * normal();
        }
    }
}

int main(void) {
    printf("# method = euler, lattice = %d, tau = %g, kappa = %g, mu = %g\n", SITES, tau, kappa, mu);
    printf("# step chain sweep site phi1_re phi1_im phi2_re phi2_im\n");
    srand48(1);
    for (int run = 0; run < 4; run++) {
        int skip = run < 2 ? 100 : 25;
        double dt = 0.2 / skip;
        double complex phi[SITES][2];
        for (int x = 0; x < SITES; x++) phi[x][0] = 1, phi[x][1] = -1;
        for (int sweep = 0; sweep < 30000; sweep++) {
            for (int i = 0; i < skip; i++) advance(phi, dt);
            for (int x = 0; x < SITES; x++)
                printf("%g %d %d %d %.8f %.8f %.8f %.8f\n", dt, run, sweep, x,
                       creal(phi[x][0]), cimag(phi[x][0]), creal(phi[x][1]), cimag(phi[x][1]));
        }
    }
    printf("# cpu_seconds = %g\n", (double)clock() / CLOCKS_PER_SEC);
}
