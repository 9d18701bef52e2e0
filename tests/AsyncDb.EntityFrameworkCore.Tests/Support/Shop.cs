namespace AsyncDb.EntityFrameworkCore.Tests.Support;

public enum Stage
{
    Draft,
    Open,
}

/// <summary>Has one of each shape that a save treats in its own way.</summary>
public class Shop(DbContextOptions options) : DbContext(options)
{
    public DbSet<Order> Orders => Set<Order>();

    public DbSet<Line> Lines => Set<Line>();

    public DbSet<Tag> Tags => Set<Tag>();

    protected override void OnModelCreating(ModelBuilder modelBuilder)
    {
        modelBuilder.Entity<Order>(order =>
        {
            order.HasIndex(o => o.Name).IsUnique();
            order.Property(o => o.Version).IsConcurrencyToken();
            order.Property(o => o.Stage).HasDefaultValue(Stage.Open).HasSentinel(Stage.Draft);
            order.Property(o => o.Placed).HasDefaultValueSql("'2020-02-29 10:00:00'");
            order.Property(o => o.Length).HasComputedColumnSql("length(nullif(Name, 'no length'))");
            order.OwnsOne(o => o.Address);
            order.OwnsMany(o => o.Notes).ToJson();
            order.HasOne(o => o.Invoice).WithOne().HasForeignKey<Invoice>(invoice => invoice.Id);
            order.HasOne(o => o.Follows).WithMany().OnDelete(DeleteBehavior.SetNull);
        });
        modelBuilder.Entity<Invoice>().HasMany(invoice => invoice.Payments).WithOne().IsRequired();
        modelBuilder.Entity<Tool>().UseTptMappingStrategy();
        modelBuilder.Entity<Drill>();
        modelBuilder.Entity<Pet>().UseTpcMappingStrategy().Property(pet => pet.Id).ValueGeneratedOnAdd();
        modelBuilder.Entity<Cat>();
        modelBuilder.Entity<Legacy>().ToTable(table => table.UseSqlReturningClause(false));
        modelBuilder.Entity<Voucher>().Property(voucher => voucher.Id).HasDefaultValueSql("'0F8FAD5B-D9CB-469F-A165-70867728950E'");
    }
}

public class Order
{
    public int Id { get; set; }

    public string Name { get; set; }

    public decimal Price { get; set; }

    public int Version { get; set; }

    public Stage Stage { get; set; }

    public DateTime Placed { get; set; }

    public int Length { get; set; }

    public Address? Address { get; set; }

    public List<Note> Notes { get; set; } = [];

    public List<Line> Lines { get; } = [];

    public List<Tag> Tags { get; } = [];

    public Invoice? Invoice { get; set; }

    public Order? Follows { get; set; }

    public static Order WithLines(string name) =>
        new() { Name = name, Lines = { new() { Item = "first" }, new() { Item = "second" } } };
}

public class Line
{
    public long Id { get; set; }

    public int OrderId { get; set; }

    public string Item { get; set; }
}

public class Tag
{
    public int Id { get; set; }

    public List<Order> Orders { get; } = [];
}

public class Address
{
    public string Town { get; set; }
}

public class Note
{
    public string Text { get; set; }
}

public class Invoice
{
    public int Id { get; set; }

    public List<Payment> Payments { get; } = [];
}

public class Payment
{
    public int Id { get; set; }
}

public class Tool
{
    public int Id { get; set; }
}

public class Drill : Tool;

public class Pet
{
    public int Id { get; set; }
}

public class Cat : Pet;

public class Legacy
{
    public int Id { get; set; }
}

public class Voucher
{
    public Guid Id { get; set; }
}
