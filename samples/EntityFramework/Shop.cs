using Microsoft.EntityFrameworkCore;

namespace EntityFramework;

internal sealed class Shop(DbContextOptions<Shop> options) : DbContext(options)
{
    public DbSet<Order> Orders => Set<Order>();
}

[Index(nameof(Customer), IsUnique = true)]
internal sealed class Order
{
    public int Id { get; set; }

    public required string Customer { get; set; }

    public List<Line> Lines { get; } = [];
}

internal sealed class Line
{
    public int Id { get; set; }

    public decimal Price { get; set; }
}
