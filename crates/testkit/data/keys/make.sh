#!/bin/sh
# Writes three throwaway keys in every format, each with the tool that defines the format.
# NAME.pub is the public half of every NAME.*; the passphrase is "throwaway".
set -eu
cd "$(dirname "$0")"
umask 077
rm -f ed25519.* ecdsa.* rsa.* refused.*
secret=$(mktemp)
trap 'rm -f "$secret"' EXIT
echo throwaway >"$secret"

rewrite() { # NAME SUFFIX PASSPHRASE [ssh-keygen options]
    from=$1.openssh to=$1.$2 passphrase=$3
    shift 3
    cp "$from" "$to"
    ssh-keygen -q -p -P '' -N "$passphrase" -a 1 -f "$to" "$@" >/dev/null
}
ssh-keygen -q -N '' -C 'a test key' -t ed25519 -f ed25519.openssh
ssh-keygen -q -N '' -C 'a test key' -t ecdsa -b 384 -f ecdsa.openssh
ssh-keygen -q -N '' -C 'a test key' -t rsa -b 2048 -f rsa.openssh
for name in ed25519 ecdsa rsa; do
    mv $name.openssh.pub $name.pub
    puttygen $name.openssh -o $name.ppk3 --new-passphrase /dev/null
    puttygen $name.openssh -o $name.ppk2-locked --new-passphrase "$secret" --ppk-param version=2
done
ssh-keygen -e -f rsa.pub | sed '/^Comment/s/"[^"]*"/"a test key"/' >rsa.rfc4716
puttygen ed25519.openssh -o ed25519.ppk3-locked --new-passphrase "$secret" --ppk-param memory=64,passes=1
for cipher in $(ssh -Q cipher); do
    rewrite ed25519 "${cipher%@*}-locked" throwaway -Z "$cipher"
done
for name in ecdsa rsa; do
    rewrite $name pem '' -m PEM
    rewrite $name pem-locked throwaway -m PEM
    rewrite $name pkcs8 '' -m PKCS8
    rewrite $name pkcs8-locked throwaway -m PKCS8
done
openssl ec -in ecdsa.pem -des3 -passout "file:$secret" -out ecdsa.pem-3des-locked
openssl ec -in ecdsa.pem -aes256 -passout "file:$secret" -out ecdsa.pem-aes256-locked
openssl ec -in ecdsa.pem -param_enc explicit -out ecdsa.pem-explicit
{ openssl ecparam -name secp384r1 && cat ecdsa.pem; } >ecdsa.pem-with-parameters
openssl pkcs8 -topk8 -in ecdsa.pem -scrypt -scrypt_N 16 -passout "file:$secret" -out ecdsa.pkcs8-scrypt-locked
openssl pkcs8 -topk8 -in ecdsa.pem -v2 des3 -v2prf hmacWithSHA1 -passout "file:$secret" -out ecdsa.pkcs8-3des-locked

ssh-keygen -q -N '' -C '' -t dsa -f refused.dsa
ssh-keygen -q -N '' -C '' -t rsa -b 1024 -f refused.rsa1024
openssl ecparam -name secp256k1 -genkey -noout -out refused.secp256k1
openssl ec -in refused.secp256k1 -param_enc explicit -out refused.secp256k1-explicit
openssl genpkey -algorithm x25519 -out refused.x25519
