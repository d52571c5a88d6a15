"""Economics: life-cycle costs, yearly cash flows, and the returns on an investment."""
